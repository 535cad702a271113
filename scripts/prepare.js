// npm runs this before it packs mdtool or installs it from git. It builds dist/, with the library's types.
import { existsSync } from 'node:fs';
import path from 'node:path';
import { suitFirstLineToEnv } from './build/first-line.js';
import { root } from './build/paths.js';
import { installPackages } from './setup/packages.js';

// A global install brings no build tools, and `npm pack` in a fresh clone has none.
if (!existsSync(path.join(root, 'node_modules/typescript'))) installPackages();
await import('./build.js');
const { writeDeclarations } = await import('./build/declarations.js');
writeDeclarations();
suitFirstLineToEnv();
