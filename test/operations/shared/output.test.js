import { lstatSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import t from 'tap';
import { writeFile } from '../../../dist/src/operations/shared/output.js';
import { workspace } from '../../support/mdtool.js';

t.test('a file is replaced whole or not at all, through a link too', async (t) => {
  const { folder, file } = workspace(t, { old: 'old' });
  function* failing() {
    yield 'x'.repeat(1 << 17);
    throw new Error('halfway');
  }
  await t.rejects(writeFile(file('old'), failing()), /halfway/);
  t.same([readdirSync(folder), readFileSync(file('old'), 'utf8')], [['old'], 'old']);
  symlinkSync(file('old'), file('link'));
  await writeFile(file('link'), ['ne', 'w']);
  t.same([lstatSync(file('link')).isSymbolicLink(), readFileSync(file('old'), 'utf8')], [true, 'new']);
});
