import { cpSync, mkdirSync, writeFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import path from 'node:path';
import t from 'tap';
import { entryPoint, root, workspace } from '../support/mdtool.js';

const BUG = 70;

/** Runs `ingest` with a fault planted in the process. */
function ingestWith(t, fault, capture = 'nothing\n') {
  const { execute } = workspace(t, { 'fault.cjs': fault, capture });
  return (...flags) => execute(process.execPath, [...flags, '-r', './fault.cjs', entryPoint, 'ingest', 'capture']);
}

t.test('what is thrown outside a command is a bug, and no finding', async (t) => {
  for (const fault of ['throw new Error("planted\\x1b[2J")', 'throw null', 'Promise.reject(new Error("planted"))']) {
    const ingest = ingestWith(t, `setImmediate(() => { ${fault}; });`);
    for (const flags of [[], ['--unhandled-rejections=warn-with-error-code']]) {
      const { status, stderr } = ingest(...flags);
      t.equal(status, BUG, fault);
      t.match(stderr, /^mdtool has a bug; please report this:\n(Error: planted|null)/);
      t.notMatch(stderr, '\x1b');
    }
  }
});

t.test('a broken installation is no finding', async (t) => {
  const { execute, file } = workspace(t);
  const start = () => execute(process.execPath, ['bin/run.js', 'check']);
  cpSync(path.join(root, 'bin'), file('bin'), { recursive: true });
  t.match(start(), { status: 2, stderr: /not built/ });
  mkdirSync(file('dist/cli'), { recursive: true });
  writeFileSync(file('dist/cli/mdtool.cjs'), '(function (');
  t.match(start(), { status: BUG, stderr: /SyntaxError/ });
});

t.test('a worker that fails is a bug', { skip: availableParallelism() < 2 && 'needs two cores' }, async (t) => {
  const trace = '7: malloc 0x1000 8\n7: free 0x1000\n'.repeat(300_000);
  for (const code of ['throw new Error("planted")', 'throw null', 'process.exit(0)']) {
    const fault = `const threads = require('node:worker_threads');
      threads.Worker = class extends threads.Worker {
        constructor(script, options) { super(${JSON.stringify(code)}, { ...options, eval: true }); }
      };`;
    t.match(ingestWith(t, fault, trace)(), { status: BUG, stderr: /^mdtool has a bug/ }, code);
  }
});
