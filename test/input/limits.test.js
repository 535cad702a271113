import { execFileSync } from 'node:child_process';
import { truncateSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import t from 'tap';
import { cleanEnv, workspace } from '../support/mdtool.js';
import { readBytes } from './read-all.js';
import { zipOf } from './zip-of.js';

const MIB = 1 << 20;
const repeated = (bytes, count) => Buffer.concat(Array(count).fill(bytes));
/** gzip members follow one another, so a large input is made by packing a small one once. */
const gzipOf = (fill, mebibytes, options) => repeated(gzipSync(Buffer.alloc(4 * MIB, fill), options), mebibytes / 4);

const readEach = `
  import { openTexts } from '${new URL('../../dist/src/input/open.js', import.meta.url)}';
  const outcomes = [];
  for (const file of process.argv.slice(1)) {
    let bytes = 0;
    try {
      for await (const [{ chunks }] of openTexts(file, {})) for await (const chunk of chunks) bytes += chunk.length;
      outcomes.push('read ' + bytes);
    } catch (error) {
      outcomes.push(String(error));
    }
  }
  console.log(JSON.stringify({ outcomes, peakBytes: process.resourceUsage().maxRSS * 1024 }));`;

t.test('the real limits hold in little memory', async (t) => {
  const inputs = {
    bomb: gzipOf('\n', 4096),
    nested: gzipSync(gzipOf('812: malloc 0x7a1c2e4010 48\n', 16384)),
    line: gzipOf('words, ', 128, { level: 1 }),
    padding: '',
    repetitive: gzipOf('812: malloc 0x7a1c2e4010 48\n', 300),
  };
  const { file } = workspace(t, inputs);
  truncateSync(file('padding'), 1100 * MIB);
  const flags = ['--max-old-space-size=48', '--input-type=module', '-e', readEach, ...Object.keys(inputs).map(file)];
  const { outcomes, peakBytes } = JSON.parse(execFileSync(process.execPath, flags, { env: cleanEnv }));
  t.match(outcomes, [
    /^UserError: .*bomb unpacks to more than 600 times its size/,
    /^UserError: .*nested unpacks to more than 600 times its size/,
    /^UserError: .*line has a line of more than 64 MiB/,
    /^UserError: .*padding has more than 1 GiB of zero bytes/,
    `read ${300 * MIB}`,
  ]);
  t.ok(peakBytes < 256 * MIB, `the peak is ${peakBytes >> 20} MiB`);
});

t.test('members that share their data are refused', async (t) => {
  const zip = zipOf(['a', 'b'].map((name) => ({ name, content: 'text\n' })));
  zip.writeUInt32LE(0, zip.lastIndexOf('PK\x01\x02') + 42);
  await t.rejects(readBytes(t, zip), { name: 'UserError', message: /members that share their data/ });
});

t.test('the archives within a file count together', async (t) => {
  const inner = zipOf(['a', 'b'].map((name) => ({ name, content: Buffer.alloc(MIB / 2, 'text\n'), method: 0 })));
  const outer = zipOf(['x', 'y'].map((name) => ({ name, content: inner })));
  const refusals = [
    [{ members: 5 }, /holds more than 5 members/],
    [{ spooledBytes: 2 * MIB }, /more than 2 MiB in the temporary folder/],
    [{ unpackedBytes: 4 * MIB }, /unpacks to more than 4 MiB/],
  ];
  for (const [limits, message] of refusals)
    await t.rejects(readBytes(t, outer, { limits }), { name: 'UserError', message });
  const limits = { members: 6, spooledBytes: 3 * MIB, unpackedBytes: 5 * MIB };
  t.equal((await readBytes(t, outer, { limits })).sources.length, 4);
});

t.test('JSON may be one long line', async (t) => {
  const json = `{"a": [${'1, '.repeat(MIB)}1]}`;
  t.ok((await readBytes(t, json, { limits: { lineBytes: MIB } })).sources[0].text === json);
});
