import { readFile } from 'node:fs/promises';
import path from 'node:path';
import { dist, root } from './paths.js';

const escaped = (text) => text.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');

/**
 * An esbuild plugin. In a bundle, each of `files` keeps the `import.meta.url` that it has in dist/src/, so it finds
 * workers and data as it does in the library.
 */
export function keepModuleUrls(files, bundleFolder) {
  return {
    name: 'module-urls',
    setup(build) {
      build.onLoad({ filter: new RegExp(`^(${files.map(escaped).join('|')})$`) }, async ({ path: file }) => {
        const compiled = path.join(dist, path.relative(root, file)).replace(/\.ts$/, '.js');
        const relative = path.relative(bundleFolder, compiled).replaceAll(path.sep, '/');
        const url = `new URL(${JSON.stringify(relative)}, import.meta.url).href`;
        return { contents: (await readFile(file, 'utf8')).replaceAll('import.meta.url', url), loader: 'ts' };
      });
    },
  };
}
