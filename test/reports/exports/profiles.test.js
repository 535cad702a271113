import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import path from 'node:path';
import { gunzipSync } from 'node:zlib';
import Ajv from 'ajv';
import { Profile } from 'pprof-format';
import t from 'tap';
import { writeReport } from '../../../dist/src/index.js';
import { profileWarnings } from '../../../dist/src/reports/exports/common.js';
import {
  exportBytes,
  exportText,
  failedScan,
  log,
  ODD_NAME,
  ODD_NAME_PRINTED,
  scan,
  sum,
} from '../../support/exports.js';
import { root, workspace } from '../../support/mdtool.js';
import { heapDump } from '../../support/samples.js';
import { folded } from '../../support/stored-capture.js';

const odd = { groups: [{ stack: [ODD_NAME, 'main'] }] };

t.test('folded', async (t) => {
  t.equal(
    await exportText('folded', [log]),
    'main;load;malloc 300\n[40 bytes, no stack] 40\n[Error: Double free at 0x7000] 0\n',
  );
  t.equal(await exportText('folded', [scan]), 'one 100\ntwo 100\n[only referenced, or not listed] 800\n');
  const roots = (await exportText('folded', [log, scan])).match(/^Capture \d/gm);
  t.same(roots.map((root) => root.at(-1)).join(''), '111222', 'each capture has its own root');
  t.match(await exportText('folded', [odd]), /^main;=a\\x3bb[^;\n]*\\x1b\[31m\\x207 8\n$/);
  t.match(await exportText('folded', [failedScan]), /^\[The scan failed.*\] 0$/m);
  t.match(await exportText('folded', []), /^\[No captures.*\] 0$/m);
});

t.test('what a graph cannot show is told beside it', async (t) => {
  const { file } = workspace(t, { dump: heapDump });
  const told = async (format, ...captures) => {
    const messages = [];
    await writeReport(captures, {
      db: file('db'),
      format,
      output: file('out'),
      onMessage: (text) => messages.push(text),
    });
    return messages.join('\n');
  };
  t.match(await told('pprof'), 'No captures, so nothing was checked.');
  t.equal(await told('folded', file('dump')), '');
  t.match(await told('folded', path.join(root, 'examples/logcat.txt')), /2 memory errors.*`mdtool report 2`/);
  t.match(profileWarnings([folded(failedScan).head]), [/The scan failed.*It timed out/]);
});

t.test('speedscope', async (t) => {
  const schema = createRequire(import.meta.url)('speedscope/dist/release/file-format-schema.json');
  const fits = new Ajv({ strict: false }).compile(schema);
  const read = async (captures) => {
    const file = JSON.parse(await exportText('speedscope', captures));
    t.ok(fits(file), 'fits the schema', { errors: fits.errors });
    return file;
  };
  const { profiles, shared } = await read([log, scan, odd, failedScan]);
  t.same(
    profiles.map(({ weights }) => sum(weights)),
    [340, 1000, 8, 0],
  );
  t.same(
    profiles.map(({ endValue }) => endValue),
    [340, 1000, 8, 0],
  );
  const firstStack = ({ samples }) => samples[0].map((index) => shared.frames[index]);
  t.match(firstStack(profiles[0]), [
    { name: 'main' },
    { name: 'load', file: 'src/a b.c', line: 12 },
    { name: 'malloc' },
  ]);
  t.equal(firstStack(profiles[2])[1].name, ODD_NAME);
  t.match(profiles[0].name, '1 memory error');
  t.match(profiles[3].name, 'The scan failed');
  t.match((await read([])).profiles[0].name, 'No captures');
});

function decode(bytes) {
  const profile = Profile.decode(gunzipSync(bytes));
  const text = (index) => profile.stringTable.strings[index];
  const totals = profile.sampleType.map(({ type }, at) => [
    text(type),
    sum(profile.sample.map(({ value }) => value[at])),
  ]);
  const stacks = profile.sample.map(({ locationId }) =>
    locationId.map((id) => {
      const [{ functionId, line }] = profile.location.find((location) => location.id === id).line;
      const { name, filename } = profile.function.find((one) => one.id === functionId);
      return line ? `${text(name)} ${text(filename)}:${line}` : text(name);
    }),
  );
  return { totals: Object.fromEntries(totals), stacks, comments: profile.comment.map(text).join('\n') };
}

t.test('pprof', async (t) => {
  const read = async (captures) => decode(await exportBytes('pprof', captures));
  const { totals, stacks, comments } = await read([log, scan]);
  t.same(totals, { inuse_objects_1: 4, inuse_space_1: 340, inuse_objects_2: 5, inuse_space_2: 1000 });
  t.same(stacks[0], ['malloc', 'load src/a b.c:12', 'main']);
  t.match(comments, 'Error: Double free');
  t.same((await read([odd])).stacks, [[ODD_NAME_PRINTED, 'main']]);
  t.match((await read([failedScan])).comments, 'The scan failed');
  t.match((await read([])).comments, 'No captures');
  const groups = Array.from({ length: 2500 }, (_, index) => ({ size: index + 1 }));
  t.same((await read([{ groups }])).totals, { inuse_objects: 2500, inuse_space: 3126250 }, 'in several pieces');
});

t.test('pprof goes to a file, or to standard output if asked', async (t) => {
  const { mdtool, file } = workspace(t, { 'dump.txt': heapDump });
  t.match(mdtool(['report', 'dump.txt', '--format', 'pprof']), { status: 0, stderr: /Wrote mdtool-report\.pb\.gz/ });
  const written = readFileSync(file('mdtool-report.pb.gz'));
  t.same(decode(written).totals, { inuse_objects: 4, inuse_space: 400 });
  t.same(mdtool(['report', '--format', 'pprof', '-o', '-'], { encoding: 'buffer' }).stdout, written);
});
