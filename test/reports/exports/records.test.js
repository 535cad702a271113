import { parse } from 'csv-parse/sync';
import t from 'tap';
import { csvRow } from '../../../dist/src/reports/exports/csv.js';
import { exportText, failedScan, log, ODD_NAME, ODD_NAME_PRINTED, scan, sum } from '../../support/exports.js';
import { schemaErrors } from '../../support/schemas.js';
import { captureSaying } from '../../support/stored-capture.js';

const captures = [log, scan, failedScan, { id: 4, ...captureSaying(ODD_NAME) }];

function totalsOf(records, id) {
  const own = records.filter(({ capture }) => Number(capture) === id);
  return ['bytes', 'blocks'].map((field) => sum(own.map((record) => record[field] ?? 0)));
}

t.test('a text cell is no formula, and a number stays a number', async (t) => {
  t.equal(csvRow([-5, 2n ** 64n, null, 'a "b", c']), '-5,18446744073709551616,,"a ""b"", c"\r\n');
  const [cells] = parse(csvRow(['=1', '+1', '-1', '@a', '\t1', '\r1', ' =1', 'a-1']));
  t.same(cells, ["'=1", "'+1", "'-1", "'@a", "'\\x091", "'\\x0d1", "' =1", 'a-1']);
});

t.test('csv', async (t) => {
  const read = async (given) => parse(await exportText('csv', given), { columns: true });
  const rows = await read(captures);
  t.same(
    [totalsOf(rows, 1), totalsOf(rows, 2)],
    [
      [340, 4],
      [1000, 5],
    ],
  );
  t.has(rows[1], { record: 'error', error: 'freed-pointer', function: 'again', file: 'src/b.c', line: '9' });
  t.has(rows[2], { record: 'leak', function: 'load', line: '12', stack: 'malloc <- load at src/a b.c:12 <- main' });
  t.has(
    rows.find(({ capture }) => capture === '3'),
    { outcome: 'unknown' },
  );
  t.has(rows.at(-1), { function: `'${ODD_NAME_PRINTED}`, source: `'${ODD_NAME_PRINTED}` });
  t.match(await read([]), [{ outcome: 'unknown', message: 'No captures' }]);
});

t.test('ndjson', async (t) => {
  const fits = (line) => schemaErrors('report-line', line).length === 0;
  const read = async (given) =>
    (await exportText('ndjson', given))
      .trimEnd()
      .split('\n')
      .map((line) => JSON.parse(line));
  const lines = await read(captures);
  t.same(
    lines.filter((line) => !fits(line)),
    [],
  );
  t.notOk(fits({ record: 'leak', capture: 1 }));
  const parts = lines.filter(({ record }) => record !== 'capture');
  t.same(
    [totalsOf(parts, 1), totalsOf(parts, 2)],
    [
      [340, 4],
      [1000, 5],
    ],
  );
  t.has(lines[2], { record: 'error', kind: 'freed-pointer' });
  t.has(
    lines.find(({ capture }) => capture === 3),
    { outcome: 'unknown' },
  );
  t.equal(lines.at(-1).frames[0].function, ODD_NAME);
  t.has(await read([]), [{ record: 'report', outcome: 'unknown' }]);
});
