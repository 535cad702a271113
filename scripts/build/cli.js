// The CLI as one file, oclif included, with its bytecode. What a command imports with `import()` still runs only then.
import { createHash } from 'node:crypto';
import { existsSync, readFileSync } from 'node:fs';
import path from 'node:path';
import { setFlagsFromString } from 'node:v8';
import { Script } from 'node:vm';
import { build } from 'esbuild';
import { HASH_LENGTH, bundleFile, bytecodeFileOf } from '../../bin/bundle.js';
import { keepModuleUrls } from './module-urls.js';
import { root, sourcesIn } from './paths.js';

const COMPLETION = path.join(root, 'node_modules/@oclif/plugin-autocomplete/lib/commands/autocomplete');

/** Each file in commands/ is a command of its name. */
function entry() {
  const files = [
    ...sourcesIn('commands').map((file) => [path.basename(file, '.ts'), file]),
    ['autocomplete', path.join(COMPLETION, 'index.js')],
    ['autocomplete:script', path.join(COMPLETION, 'script.js')],
  ];
  return [
    ...files.map(([, file], index) => `import command${index} from ${JSON.stringify(file)};`),
    `export const commands = { ${files.map(([id], index) => `'${id}': command${index}`).join(', ')} };`,
    "export { loadConfig, main } from './src/cli/main.ts';",
    "export { default } from './src/cli/help.ts';",
  ].join('\n');
}

/** oclif loads these at once, for work that few commands or none ask of it. */
const SELDOM_USED = /^(lilconfig|minimatch|semver|tinyglobby|node:perf_hooks|node:readline)$/;

const lightenOclif = {
  name: 'lighten-oclif',
  setup(build) {
    const isFromOclif = ({ importer }) => importer.includes(path.join('@oclif', 'core'));
    build.onResolve({ filter: /\/util\/os$/ }, (found) =>
      isFromOclif(found) ? { path: path.join(root, 'src/cli/system.ts') } : undefined,
    );
    build.onResolve({ filter: SELDOM_USED }, (found) =>
      isFromOclif(found) ? { path: found.path, namespace: 'lazy', pluginData: found.resolveDir } : undefined,
    );
    build.onLoad({ filter: /^/, namespace: 'lazy' }, ({ path: name, pluginData: resolveDir }) => ({
      contents: `module.exports = new Proxy({}, { get: (_, key) => require('${name}')[key] });`,
      resolveDir,
    }));
  },
};

/** Of every function, where V8 would otherwise compile each at its first call. */
function bytecodeOf(source) {
  setFlagsFromString('--no-lazy');
  const script = new Script(source, { filename: bundleFile });
  // Bytecode is accepted only under the flags with which it was saved.
  setFlagsFromString('--lazy');
  return script.createCachedData();
}

export async function bundleCli(filesWithUrls) {
  const { outputFiles, metafile } = await build({
    absWorkingDir: root,
    stdin: { contents: entry(), resolveDir: root },
    outfile: bundleFile,
    bundle: true,
    format: 'cjs',
    platform: 'node',
    target: 'node20',
    supported: { 'dynamic-import': false },
    // better-sqlite3 must match its addon. oclif asks for TypeScript only to run sources.
    external: ['better-sqlite3', 'typescript'],
    banner: { js: '(function (module, require, __filename, __dirname, bundleUrl) { "use strict";' },
    define: { 'import.meta.url': 'bundleUrl' },
    footer: { js: '})' },
    legalComments: 'none',
    plugins: [keepModuleUrls(filesWithUrls, path.dirname(bundleFile)), lightenOclif],
    metafile: true,
    write: false,
  });
  const { text } = outputFiles[0];
  const source = `${text}// ${createHash('sha256').update(text).digest('hex').slice(0, HASH_LENGTH)}\n`;
  const bytecodeFile = bytecodeFileOf(source);
  return {
    metafile,
    outputFiles: [
      { path: bytecodeFile, contents: existsSync(bytecodeFile) ? readFileSync(bytecodeFile) : bytecodeOf(source) },
      { path: bundleFile, contents: Buffer.from(source) },
    ],
  };
}
