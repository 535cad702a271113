import { mkdirSync, symlinkSync } from 'node:fs';
import t from 'tap';
import { sourceFiles } from '../../dist/src/input/source-files.js';
import { workspace } from '../support/mdtool.js';

t.test('only source files are quoted, whatever leads to them', async (t) => {
  const others = ['.env', 'id_rsa', 'config.json', 'settings.py', 'a.c.txt', '.c'];
  const sources = ['a.c', 'b.CPP', 'c.rs', 'd.S'];
  const { file, folder } = workspace(t, Object.fromEntries([...others, ...sources].map((name) => [name, 'text\n'])));
  symlinkSync('.env', file('link.c'));
  symlinkSync('link.c', file('link-to-link.c'));
  symlinkSync('a.c', file('good-link.c'));
  mkdirSync(file('folder.c'));
  const names = [...others, 'link.c', 'link-to-link.c', 'folder.c/../.env', ...sources, 'good-link.c'];
  const quoted = (roots, pathOf) => names.filter((name) => sourceFiles(roots)({ file: pathOf(name), line: 1 }));
  t.same(
    quoted([], (name) => `${folder}/${name}`),
    [...sources, 'good-link.c'],
  );
  t.same(
    quoted([folder], (name) => `/moved/${name}`),
    [...sources, 'good-link.c'],
  );
});

t.test('no command quotes another file that a capture names', async (t) => {
  const leakIn = (name) =>
    [
      '==7==ERROR: LeakSanitizer: detected memory leaks',
      '',
      'Direct leak of 8 byte(s) in 1 object(s) allocated from:',
      `    #0 0x4011 in main ${name}:1:3`,
      '',
      'SUMMARY: AddressSanitizer: 8 byte(s) leaked in 1 allocation(s).\n',
    ].join('\n');
  const files = { '.env': 'KEY=hunter2\n', 'a.c': 'int quoted;\n', bad: leakIn('.env'), good: leakIn('a.c') };
  const { mdtool } = workspace(t, files);
  for (const command of ['report', 'leaks', 'check']) {
    t.match(mdtool([command, 'good']).stdout, 'int quoted;', command);
    t.notMatch(mdtool([command, 'bad']).stdout, 'hunter2', command);
  }
});
