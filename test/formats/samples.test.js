// Each input in test/samples/FORMAT/ has its expected JSON beside it. Stored databases rely on the digests there, and
// code hosts' alerts on the fingerprints, so a change to one is a break.
import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import Database from 'better-sqlite3';
import t from 'tap';
import { root } from '../support/mdtool.js';

const samples = path.join(root, 'test/samples');
const folder = t.testdir();

function resultOf(format, name) {
  const db = path.join(folder, `${format}-${name}.db`);
  const mdtool = (...words) =>
    JSON.parse(
      execFileSync(process.execPath, [path.join(root, 'bin/run.js'), ...words, '--db', db], {
        cwd: path.join(samples, format),
        stdio: 'pipe',
      }),
    );
  const { processes, captures } = mdtool('report', name, '--format', 'json');
  if (captures.length === 0) return { digests: [], captures };
  const store = new Database(db, { readonly: true });
  const digests = store.prepare('SELECT digest FROM captures ORDER BY id').pluck().all();
  store.close();
  return { digests, processes, captures };
}

for (const format of readdirSync(samples).filter((name) => !name.startsWith('.'))) {
  for (const name of readdirSync(path.join(samples, format)).filter((file) => !file.endsWith('.json'))) {
    t.test(`${format}/${name}`, async (t) => {
      const expected = path.join(samples, format, `${path.parse(name).name}.json`);
      const result = resultOf(format, name);
      if (process.env.WRITE_SAMPLES) writeFileSync(expected, JSON.stringify(result, null, 2));
      t.strictSame(result, JSON.parse(readFileSync(expected, 'utf8')));
    });
  }
}
