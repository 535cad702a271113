// What a report says of its input has to be true of that input.
import t from 'tap';
import { frame } from '../support/logs.js';
import { workspace } from '../support/mdtool.js';

function reportOn(t, lines) {
  const { stdout, stderr } = workspace(t, { input: `${lines.flat().join('\n')}\n` }).mdtool(['report', 'input']);
  return (stdout + stderr).replace(/\s+/g, ' ');
}

t.test('a logged free is not denied', async (t) => {
  const block = '+++ ALLOCATION 0x10 SIZE 36';
  const lines = [`${block} HAS A CORRUPTED REAR GUARD`, `${block} ALLOCATED HERE:`, frame(0, 'make')];
  t.match(reportOn(t, lines), 'No free of it');
  const freed = reportOn(t, [lines, `${block} FREED HERE:`, frame(0, 'drop')]);
  t.match(freed, /Freed at.*drop/);
  t.notMatch(freed, 'No free of it');
});

t.test('a cycle does not hold itself', async (t) => {
  const cycle = ['1000', '2000'].flatMap((address) => [
    `40 bytes unreachable at ${address}`,
    'referencing 40 unreachable bytes in 1 allocation',
  ]);
  t.match(
    reportOn(t, ['80 bytes in 2 unreachable allocations', cycle]),
    '2 blocks of 40 B, which point to one another',
  );
  const beside = reportOn(t, ['88 bytes in 3 unreachable allocations', cycle, '8 bytes unreachable at 3000']);
  t.match(beside, 'holding up to 8 B more in 1 block');
  t.match(reportOn(t, ['80 bytes in 2 unreachable allocations', cycle.slice(0, 2)]), 'holding 40 B more in 1 block');
});

t.test('a frame with no pc is shown with none', async (t) => {
  const text = reportOn(t, ['+++ ALLOCATION 0x10 UNKNOWN POINTER (free)', '#00 libx.so (a+8)', '#01 liby.so']);
  t.match(text, /a libx\.so.*liby\.so/);
  t.notMatch(text, /0x0|mdtool symbolize/);
});

t.test("a bug report's other members give no reasons of their own", async (t) => {
  const { shell } = workspace(t);
  const { stdout } = shell(
    'mkdir report; echo 2.0 > report/version.txt; echo "== dumpstate: 2021" > report/main.txt; mdtool ingest report',
  );
  t.match(stdout, 'No line has the tag');
  t.notMatch(stdout, 'does not begin like');
});
