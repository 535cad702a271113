import { cpSync, readFileSync } from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { root, workspace } from './support/mdtool.js';
import { requires } from './support/requires.js';

const sections = readFileSync(path.join(root, 'docs/walk-throughs.md'), 'utf8').split(/^## /m).slice(1);
const promised = [
  /\+2\.50 MiB[^]*thumbs::Cache::load/,
  /Heap buffer overflow[^]*guestbook\.c:17/,
  /Wrote mdtool\.sarif/,
];

for (const [index, section] of sections.entries()) {
  t.test(section.split('\n', 1)[0], requires({ 'g++': 'g++', llvm: 'llvm-symbolizer' }), async (t) => {
    const { folder, shell } = workspace(t);
    cpSync(path.join(root, 'examples'), folder, { recursive: true });
    const commands = [...section.matchAll(/```sh\n([^]*?)```/g)].map(([, block]) => block).join('');
    const { status, stdout } = shell(`set -e; exec 2>&1\n${commands}`);
    t.equal(status, 0, 'every command succeeds', { stdout });
    t.match(stdout, promised[index]);
  });
}
