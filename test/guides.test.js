// Follows each guide in a copy of examples/, as a reader would.
import { cpSync, readdirSync, readFileSync } from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { attaching } from './support/live-target.js';
import { root, workspace } from './support/mdtool.js';
import { requires } from './support/requires.js';

const guides = path.join(root, 'docs/guide');
// The first installs a package, and the second shows the pid of one process.
const NOT_FOLLOWED = ['install.md', 'running-process.md'];

/** A `console` block has commands after `$ `, each with its output. An `sh` block has only commands. */
function stepsOf(text) {
  return [...text.matchAll(/^```(sh|console)\n([^]*?)^```/gm)].flatMap(([, language, block]) => {
    if (language === 'sh') return { command: block, shown: '…\n' };
    return [...block.matchAll(/^\$ (.*)\n((?:(?!\$ ).*\n)*)/gm)].map(([, command, shown]) => ({ command, shown }));
  });
}

/** `…` stands for any text. */
function patternOf(shown) {
  const excerpts = shown.split(/…\n?/).map((excerpt) => excerpt.replace(/[$()*+.?[\\\]^{|}]/g, '\\$&'));
  return new RegExp(`^${excerpts.join('[^]*')}$`);
}

for (const page of readdirSync(guides).filter((name) => !NOT_FOLLOWED.includes(name))) {
  const needs = page === 'growing-server.md' ? attaching : requires;
  t.test(page, needs({ 'g++': 'g++', llvm: 'llvm-symbolizer' }), async (t) => {
    const { folder, shell } = workspace(t);
    cpSync(path.join(root, 'examples'), folder, { recursive: true });
    const steps = stepsOf(readFileSync(path.join(guides, page), 'utf8'));
    t.ok(
      steps.some(({ shown }) => /\w/.test(shown)),
      'it shows output',
    );
    for (const { command, shown } of steps) {
      const { status, stdout } = shell(`set -e; exec 2>&1\n${command}`);
      t.equal(status, 0, command, { stdout });
      t.match(stdout, patternOf(shown), 'prints what the page shows');
    }
  });
}
