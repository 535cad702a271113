import { readFileSync } from 'node:fs';
import path from 'node:path';
import Ajv from 'ajv';
import t from 'tap';
import { report } from '../../dist/src/operations/report.js';
import { root, workspace } from '../support/mdtool.js';
import { logLines } from '../support/samples.js';
import { captureSaying, render } from '../support/stored-capture.js';

const inputs = {
  'log.txt': logLines(55, [
    '+++ ALLOCATION 0xb400007000001000 SIZE 5 HAS A CORRUPTED REAR GUARD',
    '  allocation[5] = 0x00 (expected 0xbb)',
    '+++ notes leaked block of size 64 at 0x7000002000 (leak 1 of 1)',
    'Backtrace at time of allocation:',
    '          #00  pc 0000000000000a10  /system/bin/notes (open_page+16)',
  ]),
  'scan.txt': `  4 bytes in 1 unreachable allocation
  ABI: 'arm64'

  4 bytes unreachable at 7000003000
   contents:
   7000003000: 6e 6f 74 65                                     note
`,
  'dump.txt':
    'Android Native Heap Dump v1.1\n\nTotal memory: 32\nAllocation records: 1\n\nz 0  sz 16  num 2  bt 1a10\nMAPS\nEND\n',
  'trace.txt': '55: malloc 0x1000 24\n',
};

const schema = JSON.parse(readFileSync(path.join(root, 'schemas/report.schema.json'), 'utf8'), (_, value) =>
  // The published schema allows for later fields. Here, one that it does not describe is a fault.
  value?.properties ? { ...value, additionalProperties: false } : value,
);
const validate = new Ajv({ allowUnionTypes: true }).compile(schema);

t.test('the JSON of every kind of capture fits the schema, and is what the library returns', async (t) => {
  const { json, file } = workspace(t, inputs);
  const document = json(['report', ...Object.keys(inputs)]);
  t.same(
    document.captures.map(({ kind, leaks }) => `${kind} ${leaks[0].bytes}`),
    ['log 64', 'unreachable 4', 'heapdump 32', 'trace 24'],
  );
  t.equal(document.captures[0].errors[0].address, '0xb400007000001000');
  t.ok(validate(document), 'valid', { errors: validate.errors });
  t.strictSame(await report([], { db: file('mdtool.db') }), document);
});

t.test('JSON is whole when there is nothing in it, and safe to print', async (t) => {
  t.same(JSON.parse(render('json', [])), { schemaVersion: 1, processes: [], captures: [], losses: [] });
  t.ok(validate(JSON.parse(render('json', [{}]))));
  const name = 'a\x9b\u202e\n"';
  const text = render('json', [captureSaying(name)]);
  t.notMatch(text, /[\x9b\u202e]/);
  t.equal(JSON.parse(text).captures[0].leaks[0].frames[0].function, name);
});

t.test('text goes to standard output, and HTML to a file', async (t) => {
  const { mdtool, file } = workspace(t, inputs);
  t.match(mdtool(['report', 'log.txt']), { status: 0, stdout: /^1 memory error and 64 B leaked in 1 block\./ });
  t.match(mdtool(['report', '--format', 'html']), { stdout: /^$/, stderr: 'Wrote mdtool-report.html' });
  t.match(readFileSync(file('mdtool-report.html'), 'utf8'), 'open_page');
  t.match(mdtool(['report', '1', '--format', 'html', '--output', '-']).stdout, /^<!doctype html>/);
});

t.test('bad usage exits with 2 and harms nothing', async (t) => {
  const { mdtool, file } = workspace(t, inputs);
  for (const [flags, stderr] of [
    [['--output', 'none/r.txt'], 'none/r.txt: its folder does not exist'],
    [['--output', 'log.txt'], 'this command reads it'],
    [['--output', 'mdtool.db'], 'this command reads it'],
    [['--json', '--format', 'html'], 'disagree'],
  ]) {
    t.match(mdtool(['report', 'log.txt', ...flags]), { status: 2, stderr });
  }
  t.equal(readFileSync(file('log.txt'), 'utf8'), inputs['log.txt']);
});
