import t from 'tap';
import * as library from '../../../dist/src/index.js';
import { workspace } from '../../support/mdtool.js';

t.test('an unknown choice is refused by name', async (t) => {
  const db = workspace(t).file('db');
  const refusal = (start) => ({ message: new RegExp(`^${start} must be one of .*, not pdf`) });
  await t.rejects(library.writeReport([], { db, format: 'pdf' }), refusal('format'));
  await t.rejects(library.writeDiff([], { db, format: 'pdf' }), refusal('format'));
  await t.rejects(library.leaks([], { db, by: 'pdf' }), refusal('by'));
});
