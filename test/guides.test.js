// Follows each guide and the README in a copy of examples/, as a reader would.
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

/** Where a holder's path wraps depends on how wide its figures are. */
const withOneStepALine = (text) => text.replace(/\s+→/g, '\n→');

function follow(t, steps) {
  const { folder, shell } = workspace(t);
  cpSync(path.join(root, 'examples'), folder, { recursive: true });
  t.ok(
    steps.some(({ shown }) => /\w/.test(shown)),
    'it shows output',
  );
  for (const { command, shown } of steps) {
    const { status, stdout } = shell(`set -e; exec 2>&1\n${command}`);
    t.equal(status, 0, command, { stdout });
    t.match(withOneStepALine(stdout), patternOf(withOneStepALine(shown)), 'prints what the page shows');
  }
}

const TOOLS = { 'g++': 'g++', llvm: 'llvm-symbolizer' };

for (const page of readdirSync(guides).filter((name) => !NOT_FOLLOWED.includes(name))) {
  const needs = page === 'growing-server.md' ? attaching : requires;
  const tools = { ...TOOLS, ...(page === 'linux.md' && { gdb: 'gdb' }) };
  t.test(page, needs(tools), async (t) => follow(t, stepsOf(readFileSync(path.join(guides, page), 'utf8'))));
}

t.test('README.md', attaching(TOOLS), async (t) => {
  // Its `sh` blocks install and test the project, or name files of the reader's own.
  const steps = stepsOf(readFileSync(path.join(root, 'README.md'), 'utf8').replaceAll('```sh', '```text'));
  // How far a running server has grown depends on the clock.
  const withAnyAmounts = (shown) => shown.replace(/[\d.]+ (?:[KM]iB|s)\b|\d+,\d{3}/g, '…');
  follow(
    t,
    steps.map(({ command, shown }) => ({
      command,
      shown: command.includes('--every') ? withAnyAmounts(shown) : shown,
    })),
  );
});
