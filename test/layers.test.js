import { Linter } from 'eslint';
import t from 'tap';
import config from '../eslint.config.js';
import { root } from './support/mdtool.js';

const importRules = [{ files: ['**/*.ts'] }, ...config.filter(({ rules }) => rules?.['no-restricted-imports'])];
const linter = new Linter({ cwd: root });
const complaints = (file, target) =>
  linter.verify(`import '${target}';`, importRules, file).map(({ ruleId }) => ruleId);

t.test('an import against the flow of data is a lint error', async (t) => {
  const forbidden = [
    ['src/model/a.ts', '../input/open.js'],
    ['src/formats/log/a.ts', '../../store/store.js'],
    ['src/formats/log/a.ts', '../heapdump/reader.js'],
    ['src/formats/crash/a.ts', '../log/reader.js'],
    ['src/formats/trace/a.ts', '../router.js'],
    ['src/formats/lines/a.ts', '../log/reader.js'],
    ['src/formats/router.ts', './trace/reader.js'],
    ['src/symbols/a.ts', '../analysis/fold.js'],
    ['src/analysis/a.ts', 'better-sqlite3'],
    ['commands/a.ts', '../src/store/store.js'],
  ];
  for (const [file, target] of forbidden) t.same(complaints(file, target), ['no-restricted-imports'], file);
  t.same(complaints('src/reports/a.ts', '../analysis/fold.js'), []);
  t.same(complaints('src/formats/log/a.ts', '../lines/prefix.js'), []);
  t.same(complaints('src/formats/index.ts', './log/reader.js'), []);
  t.same(complaints('src/store/a.ts', 'better-sqlite3'), []);
});
