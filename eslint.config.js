import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import typescript from 'typescript-eslint';

// Data flows one way: each folder of src/ may import only the folders listed for it.
const everywhere = ['base', 'model', 'debug-options'];
const pipeline = ['input', 'formats', 'store', 'analysis', 'reports', 'viewer'];
const mayImport = {
  ...Object.fromEntries([...everywhere, ...pipeline].map((folder, index, all) => [folder, all.slice(0, index)])),
  elf: [...everywhere, 'input'],
  symbols: [...everywhere, 'elf', 'input', 'store'],
  host: [...everywhere, 'elf', 'input', 'store'],
  operations: [...everywhere, ...pipeline, 'elf', 'symbols', 'host'],
};
const folders = [...Object.keys(mayImport), 'cli', 'commands'];

function forbid(files, allowed, ...more) {
  const banned = folders.filter((folder) => !allowed.includes(folder));
  const patterns = [
    { regex: `^(\\.\\./)+(src/)?(${banned.join('|')})/`, message: `This folder imports only ${allowed.join(', ')}.` },
    ...more,
  ];
  if (allowed[0] !== 'store') {
    patterns.push({ regex: '^better-sqlite3$', message: 'SQL lives in src/store/.' });
  }
  return { files, rules: { 'no-restricted-imports': ['error', { patterns }] } };
}

// The formats are peers: only their table, src/formats/index.ts, names one. Any folder there but lines/ is a format.
const inFormats = ['formats', ...mayImport.formats];
const peers = (regex) => ({ regex, message: 'A format is known only to its own folder and to src/formats/index.ts.' });

export default defineConfig(
  { ignores: ['dist/', 'out/'] },
  js.configs.recommended,
  { files: ['**/*.js'], languageOptions: { globals: globals.node } },
  { files: ['bin/*.js'], languageOptions: { sourceType: 'commonjs' } },
  {
    files: ['test/**/*.js'],
    rules: {
      'no-restricted-syntax': [
        'error',
        {
          selector: 'CallExpression[callee.property.name="test"][arguments.length=3][arguments.1.type="Identifier"]',
          message: "tap writes into a test's options, so --grep would skip all that share them. Pass { ...options }.",
        },
      ],
    },
  },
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
  forbid(['src/formats/*/*'], inFormats, peers('^\\.\\./((?!lines/)[\\w-]+/|(index|router)\\.js)')),
  { ...forbid(['src/formats/*'], inFormats, peers('^\\./(?!lines/)[\\w-]+/')), ignores: ['src/formats/index.ts'] },
  forbid(['commands/**', 'src/cli/**'], ['cli', 'base', 'model', 'operations', 'reports']),
);
