import { readdirSync, readFileSync } from 'node:fs';
import path from 'node:path';
import t from 'tap';
import ts from 'typescript';
import { root } from './support/mdtool.js';

/** Imports of types and dynamic imports count too. */
function importsOf(file, source) {
  const names = ts.preProcessFile(source).importedFiles.map(({ fileName }) => fileName);
  const own = names.filter((name) => name.startsWith('.'));
  return own.map((name) => path.join(path.dirname(file), name.replace(/\.js$/, '.ts')));
}

/** `sources` maps each file to its text. Gives at least one circle of each tangle. */
function circlesIn(sources) {
  const circles = new Set();
  const seen = new Set();
  const visit = (file, importers) => {
    if (importers.includes(file)) circles.add([...importers.slice(importers.indexOf(file)), file].join(' -> '));
    if (seen.has(file) || !(file in sources)) return;
    seen.add(file);
    for (const imported of importsOf(file, sources[file])) visit(imported, [...importers, file]);
  };
  for (const file of Object.keys(sources)) visit(file, []);
  return [...circles];
}

t.test('a circle is found through every kind of import', async (t) => {
  const sources = {
    'a.ts': "import type { B } from './in/b.js';",
    'in/b.ts': "export { c } from '../c.js';",
    'c.ts': "export const c = () => import('./a.js');",
    'd.ts': "import './a.js'; import './c.js';",
  };
  t.strictSame(circlesIn(sources), ['a.ts -> in/b.ts -> c.ts -> a.ts']);
});

t.test('no file of src/ imports itself through others', async (t) => {
  const src = path.join(root, 'src');
  const files = readdirSync(src, { recursive: true }).filter((file) => file.endsWith('.ts'));
  const sources = Object.fromEntries(files.sort().map((file) => [file, readFileSync(path.join(src, file), 'utf8')]));
  t.strictSame(circlesIn(sources), []);
});
