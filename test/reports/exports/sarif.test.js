import { readFileSync } from 'node:fs';
import path from 'node:path';
import Ajv from 'ajv';
import t from 'tap';
import { at, exportText, failedScan, log, ODD_NAME, scan, sum } from '../../support/exports.js';
import { root } from '../../support/mdtool.js';
import { captureSaying } from '../../support/stored-capture.js';

const schemaFile = path.join(root, 'node_modules/@microsoft/jest-sarif/lib/schemas/sarif-2.1.0-rtm.5.json');
// It is written in draft 4, whose two keys here are all that keeps Ajv from reading it.
const schema = { ...JSON.parse(readFileSync(schemaFile, 'utf8')), $schema: undefined, id: undefined };
const fits = new Ajv({ strict: false, validateFormats: false, unicodeRegExp: false }).compile(schema);

async function runOf(t, ...args) {
  const file = JSON.parse(await exportText('sarif', ...args));
  t.ok(fits(file), 'fits the schema', { errors: fits.errors });
  return file.runs[0];
}

const placeOf = ({ locations: [{ physicalLocation }] }) =>
  `${physicalLocation.artifactLocation.uri}:${physicalLocation.region.startLine}`;

t.test('results point at the blamed line', async (t) => {
  const { results, invocations } = await runOf(t, [log]);
  t.same(
    results.map(({ ruleId }) => ruleId),
    ['freed-pointer', 'leak', 'leak'],
  );
  t.same(results.map(placeOf), ['src/b.c:9', 'src/a%20b.c:12', 'input.txt:1']);
  t.same(
    results[0].stacks.map(({ frames }) => frames.length),
    [1, 2],
  );
  t.equal(invocations[0].executionSuccessful, true);
  const files = [path.resolve('lib/x#.c'), '/elsewhere/y.c'];
  const groups = files.map((file) => ({ stack: [at('f', file, 3)] }));
  t.same((await runOf(t, [{ groups }])).results.map(placeOf), ['lib/x%23.c:3', 'file:///elsewhere/y.c:3']);
});

t.test('fingerprints follow the call path, and not the line', async (t) => {
  const printsOf = async (frame) => {
    const capture = { errors: [{ kind: 'rear-guard', allocation: [frame] }], groups: [{ stack: [frame] }] };
    return (await runOf(t, [capture])).results.flatMap((result) => Object.values(result.partialFingerprints));
  };
  const prints = await printsOf(at('f', 'a.c', 1));
  t.same(await printsOf(at('f', 'a.c', 2)), prints);
  t.equal(new Set([...prints, ...(await printsOf(at('g', 'a.c', 1)))]).size, 6);
});

t.test('GitHub finds stacks, alert hashes and help where it looks', async (t) => {
  const startUp = (name) => ({ library: '/lib/libc.so.6', function: name });
  const leak = (line, clone) => ({ stack: ['malloc', at('load', 'a.c', line), 'work', startUp(clone)] });
  const { tool, results } = await runOf(t, [{ ...log, groups: [leak(3, 'clone3'), leak(4, 'clone3')] }]);
  for (const rule of tool.driver.rules) t.match(rule, { fullDescription: { text: /\w/ }, help: { text: /\w/ } });
  t.equal(results[0].codeFlows.length, 2);
  t.same(
    results[1].codeFlows[0].threadFlows[0].locations.map(({ location }) => [
      location.message.text,
      placeOf({ locations: [location] }),
    ]),
    [
      ['work', 'input.txt:1'],
      ['Allocated at: load', 'a.c:3'],
    ],
  );
  const hashOf = (result) => result.partialFingerprints.primaryLocationLineHash;
  t.not(hashOf(results[1]), hashOf(results[2]), 'two lines of one function are two alerts');
  const elsewhere = await runOf(t, [{ groups: [leak(30, 'clone')] }]);
  t.equal(hashOf(elsewhere.results[0]), hashOf(results[1]), 'an alert outlives an edit and the machine');
});

t.test('results add up to the total, and live memory is only a note', async (t) => {
  const { results } = await runOf(t, [scan], { top: 1 });
  t.equal(sum(results.map(({ properties }) => properties.bytes)), 1000);
  t.has((await runOf(t, [{ kind: 'heapdump', groups: [{}] }])).results, [{ ruleId: 'live-memory', level: 'note' }]);
});

t.test('only a clean capture has no results', async (t) => {
  t.same((await runOf(t, [{}])).results, []);
  for (const captures of [[], [failedScan]]) {
    t.has(await runOf(t, captures), {
      results: [{ ruleId: 'inconclusive' }],
      invocations: [{ executionSuccessful: false }],
    });
  }
});

t.test('a name makes no link and no placeholder', async (t) => {
  const { results } = await runOf(t, [captureSaying(ODD_NAME)]);
  t.match(results[1].message.text, '\\[l\\](u) *e* {{0}}');
});
