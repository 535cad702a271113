// Keeps a small database of today's format in test/fixtures/databases/. Run it once after adding a migration.
import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { gzipSync } from 'node:zlib';
import { ingest, run } from '../dist/src/index.js';
import { root } from './build/paths.js';

process.chdir(root);
const folder = mkdtempSync(path.join(tmpdir(), 'mdtool-'));
const [db, program] = ['db', 'guestbook'].map((name) => path.join(folder, name));

await ingest(['examples/logcat.txt', 'examples/heap.txt', 'examples/record.txt'], { db });
execFileSync('cc', ['-g', `-ffile-prefix-map=${process.cwd()}=.`, 'examples/guestbook.c', '-o', program]);
await run([program], { db, options: 'backtrace guard check_unreachable_on_exit record_allocs record_allocs_on_exit' });

const bytes = readFileSync(db);
rmSync(folder, { recursive: true });
const USER_VERSION_OFFSET = 60;
const fixture = `test/fixtures/databases/format-${bytes.readUInt32BE(USER_VERSION_OFFSET)}.db.gz`;
// Never in place of an old one, which stands for what users have.
writeFileSync(fixture, gzipSync(bytes), { flag: 'wx' });
console.log(`Wrote ${fixture}`);
