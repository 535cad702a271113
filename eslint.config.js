import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import typescript from 'typescript-eslint';

// Data flows one way: each folder of src/ may import only the folders listed for it.
const pipeline = ['model', 'input', 'formats', 'store', 'analysis', 'reports', 'viewer'];
const mayImport = {
  ...Object.fromEntries(pipeline.map((folder, index) => [folder, pipeline.slice(0, index)])),
  symbols: ['model', 'input', 'store'],
  host: ['model', 'input', 'store'],
  operations: [...pipeline, 'symbols', 'host'],
};
const folders = [...Object.keys(mayImport), 'cli', 'commands'];

function forbid(files, allowed) {
  const banned = folders.filter((folder) => !allowed.includes(folder));
  const patterns = [
    { regex: `^(\\.\\./)+(src/)?(${banned.join('|')})/`, message: `This folder imports only ${allowed.join(', ')}.` },
  ];
  if (allowed[0] !== 'store') {
    patterns.push({ regex: '^better-sqlite3$', message: 'SQL lives in src/store/.' });
  }
  return { files, rules: { 'no-restricted-imports': ['error', { patterns }] } };
}

export default defineConfig(
  { ignores: ['dist/', 'out/'] },
  js.configs.recommended,
  { files: ['**/*.js'], languageOptions: { globals: globals.node } },
  { files: ['bin/*.js'], languageOptions: { sourceType: 'commonjs' } },
  {
    files: ['**/*.ts'],
    extends: [typescript.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      // Indexing a typed array within its bounds needs `!` under noUncheckedIndexedAccess.
      '@typescript-eslint/no-non-null-assertion': 'off',
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
    },
  },
  Object.entries(mayImport).map(([folder, others]) => forbid([`src/${folder}/**`], [folder, ...others])),
  forbid(['commands/**', 'src/cli/**'], ['cli', 'model', 'operations', 'reports']),
);
