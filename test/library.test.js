import { readFileSync } from 'node:fs';
import path from 'node:path';
import * as library from 'mdtool';
import t from 'tap';
import { root, workspace } from './support/mdtool.js';
import { leakLog } from './support/samples.js';

t.test('the example runs', async (t) => {
  const { execute } = workspace(t, { 'log.txt': leakLog(9, [30, 20]) });
  const example = (file) => execute(process.execPath, [path.join(root, 'examples/largest-leaks.js'), file]);
  t.has(example('log.txt'), { status: 0, stdout: 'log.txt: 50 bytes from take(int)\n' });
  t.match(example('missing.txt'), { status: 2, stderr: /missing.txt does not exist/ });
});

t.test('every export is in the manual', async (t) => {
  const manual = readFileSync(path.join(root, 'docs/reference/scripting.md'), 'utf8');
  t.same(
    Object.keys(library).filter((name) => !manual.includes(`\`${name}`)),
    [],
  );
});
