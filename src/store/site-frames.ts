import type { Statement } from 'better-sqlite3';
import type { CaptureId } from '../model/capture.js';
import type { Site, SiteId } from '../model/stack.js';
import { readSymbolNames } from './read-capture.js';
import type { Store } from './store.js';

const COLUMNS = 5;
const BATCH_ROWS = 32;

/** Gives a function that stores the `frames` of some of a capture's sites, in place of any that they had. */
export function frameWriter(store: Store, id: CaptureId, sites: Site[]): (changed: SiteId[]) => void {
  const statements = new Map<string, Statement>();
  const prepared = (sql: string) => statements.get(sql) ?? statements.set(sql, store.db.prepare(sql)).get(sql)!;
  const insert = (rows: number) =>
    `INSERT INTO site_frames VALUES ${Array(rows).fill(`(${id}, ?, ?, ?, ?, ?)`).join()}`;
  const [insertOne, insertBatch] = [insert(1), insert(BATCH_ROWS)];
  let nameIds: Map<string, number> | undefined;
  const idOf = (name: string | null) => {
    if (name === null) return null;
    // Read under the write lock, so that no other process adds names meanwhile.
    nameIds ??= new Map(readSymbolNames(store.db, id).map((known, index) => [known, index]));
    let nameId = nameIds.get(name);
    if (nameId === undefined) {
      nameIds.set(name, (nameId = nameIds.size));
      prepared('INSERT INTO symbol_names VALUES (?, ?, ?)').run(id, nameId, name);
    }
    return nameId;
  };
  return (changed) => {
    if (changed.length === 0) return;
    store.beginWriting();
    prepared('DELETE FROM site_frames WHERE capture_id = ? AND site_id IN (SELECT value FROM json_each(?))').run(
      id,
      JSON.stringify(changed),
    );
    const values: (number | null)[] = [];
    for (const site of changed) {
      sites[site]!.frames?.forEach((frame, depth) =>
        values.push(site, depth, idOf(frame.function), idOf(frame.file), frame.line),
      );
    }
    for (let at = 0; at < values.length;) {
      const isFull = values.length - at >= BATCH_ROWS * COLUMNS;
      prepared(isFull ? insertBatch : insertOne).run(...values.slice(at, (at += (isFull ? BATCH_ROWS : 1) * COLUMNS)));
    }
  };
}
