import { writeFileSync } from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { readBaseline } from '../../dist/src/formats/baseline.js';
import { readSuppressions } from '../../dist/src/formats/suppressions.js';
import { check } from '../../dist/src/operations/check.js';
import { writeReport } from '../../dist/src/write.js';
import { root, workspace } from '../support/mdtool.js';
import { schemaErrors } from '../support/schemas.js';

const logcat = path.join(root, 'examples/logcat.txt');

t.test('the command fails, says what to suppress, and then passes', async (t) => {
  const { mdtool, file } = workspace(t, { 'empty.txt': 'nothing here\n' });
  const failed = mdtool(['check', logcat]);
  t.match(failed, { status: 1, stdout: /^FAIL: 2 memory errors, and 348,182 bytes of leaks[^]*Bitmap::scaled/ });
  writeFileSync(file('rules'), failed.stdout.split('--suppressions:')[1]);
  t.match(mdtool(['check', '--suppressions', 'rules', logcat]), { status: 0, stdout: /^PASS/ });
  const { status, stdout, stderr } = mdtool(['check', 'empty.txt', '--json']);
  t.same([status, JSON.parse(stdout).outcome], [2, 'inconclusive'], 'the stored captures do not stand in');
  t.match(stderr, 'empty.txt: It holds no capture, so it was not checked');
});

t.test('a report is a baseline for leaks and not for errors', async (t) => {
  const { file } = workspace(t, { rules: 'leak:Bitmap' });
  const [db, baseline] = [file('db'), file('known.json')];
  await writeReport([logcat], { db, format: 'json', output: baseline });
  t.match(await check([], { db, baseline }), { outcome: 'fail', captures: [{ uncoveredBytes: 0 }] });
  t.strictSame(await readBaseline(baseline, 0), await readBaseline(baseline), 'read in pieces');

  const result = await check([], { db, suppressions: [file('rules')] });
  t.same(schemaErrors('check', result), []);
  await t.rejects(check([], { db, maxLeakedBytes: NaN }), /whole number/);
});

t.test('a bad baseline is refused with its cause', async (t) => {
  const { file } = workspace(t);
  const causes = {
    '': /is not JSON/,
    '{"schemaVersion":1,"captures":[': /cut off/,
    '[]': /no valid schemaVersion/,
    '{"schemaVersion":2}': /schema version 2/,
    '{"schemaVersion":1,"outcome":"pass"}': /result of a check/,
    '{"schemaVersion":1,"captures":[{}]}': /captures\[0\]\.kind/,
  };
  await t.rejects(readBaseline(file('bad')), /does not exist/);
  for (const [text, cause] of Object.entries(causes)) {
    writeFileSync(file('bad'), text);
    await t.rejects(readBaseline(file('bad')), cause);
  }
});

t.test('suppression files', async (t) => {
  const { file } = workspace(t);
  const read = (text) => {
    writeFileSync(file('rules'), text);
    return readSuppressions(file('rules'));
  };
  const text = '\ufeffleak:a::b \r\n # why\r\n\r\nrace:x\r\n';
  for (const encoding of ['utf8', 'utf16le'])
    t.match(await read(Buffer.from(text, encoding)), { rules: [{ pattern: /^a::b$/, line: 1 }], notes: [/race/] });
  t.same(await read(''), { rules: [], notes: [] });
  for (const line of ['leek:x', 'leak:', 'Cache::fill', 'words']) await t.rejects(read(`#\n${line}`), /line 2: /);
});
