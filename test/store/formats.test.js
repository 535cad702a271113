import { readdirSync, readFileSync } from 'node:fs';
import path from 'node:path';
import { gunzipSync } from 'node:zlib';
import t from 'tap';
import { ingest, query, replay, report } from '../../dist/src/index.js';
import { root, workspace } from '../support/mdtool.js';
import { trace } from '../support/samples.js';

const versions = readdirSync(path.join(root, 'schemas/migrations')).map((_, index) => index + 1);

for (const version of versions) {
  t.test(`a database of format ${version} opens whole, and takes more`, async (t) => {
    const kept = readFileSync(path.join(root, `test/fixtures/databases/format-${version}.db.gz`));
    const { file } = workspace(t, { db: gunzipSync(kept), trace });
    const options = { db: file('db') };
    const { captures } = await report([], options);
    t.same(
      captures.map(({ kind, bytes, blocks, errors }) => `${kind} ${bytes} ${blocks} ${errors.length}`),
      [
        'log 348182 4 2',
        'heapdump 3359104 149 0',
        'trace 98616 7 0',
        'log 0 0 2',
        'unreachable 128 2 0',
        'trace 4224 3 0',
      ],
    );
    t.equal(captures[1].leaks[0].frames[1].function, 'thumbs::Cache::load(char const*)');
    t.match(captures[4].leaks[0].frames[0], { function: 'make_greeting', file: /guestbook\.c$/, line: 22 });
    t.has(await replay(3, { ...options, at: 'peak' }), {
      events: 50,
      atEvent: 30,
      liveBytes: captures[2].details.peakBytes,
    });
    t.same((await query('SELECT count(*) FROM events WHERE capture_id = 6 AND stack_id > 0', options)).rows, [[7]]);
    t.has(await ingest([file('trace')], options), { files: [{ captures: [{ id: 7, isNew: true }] }] });
  });
}
