// An esbuild plugin that takes from oclif's start-up what mdtool has no use for.
import { readFile } from 'node:fs/promises';
import path from 'node:path';
import { root } from './paths.js';

/** oclif loads these at once, for work that few commands or none ask of it. */
const SELDOM_USED = /^(lilconfig|minimatch|semver|tinyglobby|node:perf_hooks|node:readline)$/;

export const lightenOclif = {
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
    // The first comparison by locale loads the collator, which takes longer than printing the help.
    build.onLoad({ filter: /@oclif.core.lib.config.plugin\.js$/ }, async ({ path: file }) => ({
      contents: (await readFile(file, 'utf8')).replace('a.id.localeCompare(b.id)', '(a.id < b.id ? -1 : 1)'),
    }));
  },
};
