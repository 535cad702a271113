// Compiles commands/ and src/ into dist/. Types are checked apart, by `npm run typecheck`.
import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

const root = fileURLToPath(new URL('..', import.meta.url));
const dist = path.join(root, 'dist');

/** By rename and only on a change, so that a running mdtool never loads half a file. */
function install({ path: file, contents }) {
  if (existsSync(file) && readFileSync(file).equals(contents)) return;
  mkdirSync(path.dirname(file), { recursive: true });
  writeFileSync(`${file}.${process.pid}`, contents);
  renameSync(`${file}.${process.pid}`, file);
}

const { outputFiles } = await build({
  absWorkingDir: root,
  entryPoints: ['commands/*.ts', 'src/**/*.ts'],
  outbase: '.',
  outdir: dist,
  format: 'esm',
  platform: 'node',
  target: 'node20',
  write: false,
});
outputFiles.forEach(install);

const current = new Set(outputFiles.map((file) => file.path));
for (const name of readdirSync(dist, { recursive: true })) {
  const file = path.join(dist, name);
  if (file.endsWith('.js') && !current.has(file)) rmSync(file, { force: true });
}
