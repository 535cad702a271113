import { readdirSync } from 'node:fs';
import path from 'node:path';
import { fileURLToPath } from 'node:url';

export const root = fileURLToPath(new URL('../..', import.meta.url));
export const dist = path.join(root, 'dist');
export const bundleFile = path.join(dist, 'cli/mdtool.cjs');

/** The TypeScript files under a folder of the project, less the viewer's. */
export const sourcesIn = (folder) =>
  readdirSync(path.join(root, folder), { recursive: true })
    .filter((name) => name.endsWith('.ts') && !name.startsWith('viewer'))
    .map((name) => path.join(root, folder, name))
    .sort();
