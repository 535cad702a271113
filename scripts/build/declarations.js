// Writes the library's .d.ts files: that of src/index.ts, and only those that it leads to.
import { mkdirSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import ts from 'typescript';
import { dist, root } from './paths.js';

const DECLARING = { noEmit: false, noCheck: true, declaration: true, emitDeclarationOnly: true, stripInternal: true };

export function writeDeclarations() {
  const { config } = ts.readConfigFile(path.join(root, 'tsconfig.json'), ts.sys.readFile);
  const { options } = ts.parseJsonConfigFileContent(config, ts.sys, root);
  const sources = new Set([path.join(root, 'src/index.ts')]);
  const program = ts.createProgram([...sources], { ...options, ...DECLARING, outDir: dist });
  for (const source of sources) {
    const { emitSkipped } = program.emit(program.getSourceFile(source), (file, text) => {
      mkdirSync(path.dirname(file), { recursive: true });
      writeFileSync(file, text);
      for (const { fileName } of ts.preProcessFile(text).importedFiles) {
        if (fileName.startsWith('.')) sources.add(path.join(source, '..', fileName.replace(/\.js$/, '.ts')));
      }
    });
    if (emitSkipped) throw new Error(`The types of ${source} cannot be declared. \`npm run typecheck\` may say why.`);
  }
}
