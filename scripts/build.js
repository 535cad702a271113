// Compiles commands/ and src/ into dist/, and bundles the viewer. Types are checked apart, by `npm run typecheck`.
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

const sourcesIn = (folder) =>
  readdirSync(path.join(root, folder), { recursive: true })
    .filter((name) => name.endsWith('.ts') && !name.startsWith('viewer'))
    .map((name) => path.join(folder, name));

const compiled = await build({
  absWorkingDir: root,
  entryPoints: ['commands', 'src'].flatMap(sourcesIn),
  outbase: '.',
  outdir: dist,
  format: 'esm',
  platform: 'node',
  target: 'node20',
  write: false,
});
const viewer = await build({
  absWorkingDir: root,
  entryPoints: ['src/viewer/main.ts'],
  outdir: path.join(dist, 'viewer'),
  bundle: true,
  minify: true,
  banner: { js: `/*! Includes uPlot.\n${readFileSync(path.join(root, 'node_modules/uplot/LICENSE'), 'utf8')}*/` },
  write: false,
});
const outputFiles = [...compiled.outputFiles, ...viewer.outputFiles];
outputFiles.forEach(install);

const current = new Set(outputFiles.map((file) => file.path));
for (const name of readdirSync(dist, { recursive: true })) {
  const file = path.join(dist, name);
  if (file.endsWith('.js') && !current.has(file)) rmSync(file, { force: true });
}
