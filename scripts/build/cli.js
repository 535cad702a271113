// The CLI as one file, oclif included. What a command imports with `import()` still runs only then.
import { createHash } from 'node:crypto';
import path from 'node:path';
import { build } from 'esbuild';
import { HASH_LENGTH, bundleFile } from '../../bin/bundle.js';
import { lightenOclif } from './lighten-oclif.js';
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

/** V8 holds a source that is all ASCII in half the space. Only regular expressions and comments have anything else. */
const inAscii = (text) =>
  text.replace(/[^\0-\x7f]/g, (letter) => `\\u${letter.charCodeAt(0).toString(16).padStart(4, '0')}`);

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
  const text = inAscii(outputFiles[0].text);
  const source = `${text}// ${createHash('sha256').update(text).digest('hex').slice(0, HASH_LENGTH)}\n`;
  return { metafile, outputFiles: [{ path: bundleFile, contents: Buffer.from(source) }] };
}
