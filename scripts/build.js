// Builds dist/: the library in src/, the CLI in cli/ and the browser's code in viewer/.
// Types are checked apart, by `npm run typecheck`. With --coverage, the files get source maps.
import { readdirSync, readFileSync, rmSync } from 'node:fs';
import path from 'node:path';
import { build } from 'esbuild';
import { bundleCli } from './build/cli.js';
import { install } from './build/install.js';
import { keepModuleUrls } from './build/module-urls.js';
import { noticeOf, noticesFile } from './build/notices.js';
import { bundleFile, dist, root, sourcesIn } from './build/paths.js';

const sources = sourcesIn('src');
const filesWithUrls = sources.filter((file) => readFileSync(file, 'utf8').includes('import.meta.url'));
const isWorker = (file) => file.endsWith('-worker.ts');
const sourcemap = process.argv.includes('--coverage') && 'inline';
const forNode = {
  absWorkingDir: root,
  outbase: '.',
  outdir: dist,
  format: 'esm',
  platform: 'node',
  target: 'node20',
  sourcemap,
  sourcesContent: false,
};

/** A thread starts sooner from one file. */
function bundleWorker(file) {
  const folder = path.dirname(path.join(dist, path.relative(root, file)));
  const plugins = [keepModuleUrls(filesWithUrls, folder)];
  return build({ ...forNode, entryPoints: [file], bundle: true, packages: 'external', plugins, write: false });
}

function bundleViewer() {
  return build({
    absWorkingDir: root,
    entryPoints: ['src/viewer/main.ts'],
    outdir: path.join(dist, 'viewer'),
    bundle: true,
    minify: true,
    banner: { js: `/*! Includes uPlot: ${noticeOf('node_modules/uplot')}*/` },
    metafile: true,
    write: false,
  });
}

const [cli, viewer, ...library] = await Promise.all([
  bundleCli(filesWithUrls, sourcemap),
  bundleViewer(),
  build({ ...forNode, entryPoints: sources.filter((file) => !isWorker(file)), write: false }),
  ...sources.filter(isWorker).map(bundleWorker),
]);
const outputFiles = [...[...library, viewer, cli].flatMap((built) => built.outputFiles), noticesFile([cli, viewer])];
outputFiles.forEach(install);

const current = new Set(outputFiles.map((file) => file.path));
for (const name of readdirSync(dist, { recursive: true })) {
  const file = path.join(dist, name);
  if ((file.endsWith('.js') || path.dirname(file) === path.dirname(bundleFile)) && !current.has(file))
    rmSync(file, { force: true });
}
