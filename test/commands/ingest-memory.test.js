import Sqlite from 'better-sqlite3';
import t from 'tap';
import { ingest } from '../../dist/src/operations/ingest.js';
import { entryPoint, workspace } from '../support/mdtool.js';
import { leakLog, logLine } from '../support/samples.js';

const forEachPid = (count, text) => Array.from({ length: count }, (_, index) => text(100 + index)).join('');

t.test('a record from each of many processes takes little memory', async (t) => {
  const records = forEachPid(20_000, (pid) => logLine(pid, `${pid}: malloc 0x1000 8`));
  const { execute } = workspace(t, {
    'peak.cjs': 'process.on("exit", () => console.error("peak", process.resourceUsage().maxRSS));',
    records,
    quoted: `Some words.\n${records}`,
  });
  for (const [name, outcome] of Object.entries({
    records: /more than 256 traces/,
    quoted: /20000 lines with a single/,
  })) {
    const { stdout, stderr } = execute(process.execPath, ['-r', './peak.cjs', entryPoint, 'ingest', name]);
    t.match(stdout + stderr, outcome);
    const peakKiB = Number(/peak (\d+)/.exec(stderr)[1]);
    t.ok(peakKiB < 400 * 1024, `${name}: ${peakKiB} KiB`);
  }
});

t.test('SQL statements do not pile up with the captures', async (t) => {
  const logOf = (count) => forEachPid(count, (pid) => leakLog(pid, [10]));
  const { file } = workspace(t, { few: logOf(2), many: logOf(200) });
  const calls = t.capture(Sqlite.prototype, 'prepare', Sqlite.prototype.prepare);
  const statementsFor = async (name) => {
    await ingest([file(name)], { db: file(`${name}.db`) });
    return calls().length;
  };
  const few = await statementsFor('few');
  t.ok(few > 0);
  t.equal(await statementsFor('many'), few);
});
