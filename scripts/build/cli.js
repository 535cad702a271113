// The CLI as one file, oclif included. What a command imports with `import()` still runs only then.
import path from 'node:path';
import { build } from 'esbuild';
import { keepModuleUrls } from './module-urls.js';
import { bundleFile, root, sourcesIn } from './paths.js';

const COMPLETION = path.join(root, 'node_modules/@oclif/plugin-autocomplete/lib/commands/autocomplete');

/** Each file in commands/ is a command of its name. */
function entry() {
  const files = [
    ...sourcesIn('commands').map((file) => [path.basename(file, '.ts'), file]),
    ['autocomplete', path.join(COMPLETION, 'index.js')],
    ['autocomplete:script', path.join(COMPLETION, 'script.js')],
  ];
  return [
    "import './src/cli/before-loading.ts';",
    ...files.map(([, file], index) => `import command${index} from ${JSON.stringify(file)};`),
    `export const commands = { ${files.map(([id], index) => `'${id}': command${index}`).join(', ')} };`,
    "export { loadConfig, main } from './src/cli/main.ts';",
    "export { default } from './src/cli/help.ts';",
  ].join('\n');
}

/** oclif's util/os fails for a user id with no account, as in a container, so src/cli/system.ts takes its place. */
const replaceOclifSystem = {
  name: 'replace-oclif-system',
  setup(build) {
    build.onResolve({ filter: /\/util\/os$/ }, ({ importer }) =>
      importer.includes(path.join('@oclif', 'core')) ? { path: path.join(root, 'src/cli/system.ts') } : undefined,
    );
  },
};

export function bundleCli(filesWithUrls, sourcemap) {
  return build({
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
    banner: { js: '"use strict"; const bundleUrl = require("node:url").pathToFileURL(__filename).href;' },
    define: { 'import.meta.url': 'bundleUrl' },
    sourcemap,
    sourcesContent: false,
    legalComments: 'none',
    plugins: [keepModuleUrls(filesWithUrls, path.dirname(bundleFile)), replaceOclifSystem],
    metafile: true,
    write: false,
  });
}
