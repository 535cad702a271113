import t from 'tap';
import { workspace } from '../support/mdtool.js';
import { heapDump, logLines, trace } from '../support/samples.js';

const overflow = logLines(7, [
  '+++ ALLOCATION 0x7b3c10 SIZE 8 HAS A CORRUPTED REAR GUARD',
  '  allocation[8] = 0x00 (expected 0xbb)',
  'Backtrace at time of failure:',
  '          #00  pc 0000000000000900  /system/lib64/libplay.so (drop()+52)',
]);

t.test('a finding shows while the pipe is open, and Ctrl-C keeps it', async (t) => {
  const { start, json } = workspace(t);
  const { child, printed, ended } = start(['ingest', '-']);
  child.stdin.write(overflow);
  await printed(/pid 7:\n1\. Heap buffer overflow[^]*drop\(\)/);
  child.kill('SIGINT');
  t.match(await ended, { status: 0, stdout: /found 1 capture/ });
  t.has(json(['report']).captures, [{ errors: [{ kind: 'rear-guard', count: 1 }] }]);
});

t.test('an open pipe blocks no other ingest, and its trace is stored as partial', async (t) => {
  const { start, json, mdtool } = workspace(t, { heapDump });
  const { child, ended } = start(['ingest', '-']);
  // More than a pipe holds, so that mdtool is reading once the write is done.
  await new Promise((resolve) => child.stdin.write(`${trace}7: free 0x2000\n`.repeat(100_000), resolve));
  t.equal(mdtool(['ingest', 'heapDump'], { timeout: 60_000 }).status, 0);
  child.kill('SIGINT');
  t.equal((await ended).status, 0);
  t.match(json(['replay']), { id: 2, partial: true, warnings: [/interrupted/], peakBytes: 124 });
});
