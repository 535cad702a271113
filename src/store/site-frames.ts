import type { Database } from 'better-sqlite3';
import type { CaptureId } from '../model/capture.js';
import type { Site, SiteId } from '../model/stack.js';
import { readSymbolNames } from './read-capture.js';

const COLUMNS = 5;
const BATCH_ROWS = 32;

export function replaceFrames(db: Database, id: CaptureId, sites: Site[], changed: SiteId[]): void {
  const nameIds = new Map(readSymbolNames(db, id).map((known, index) => [known, index]));
  const insertName = db.prepare('INSERT INTO symbol_names VALUES (?, ?, ?)');
  const idOf = (name: string | null) => {
    if (name === null) return null;
    let nameId = nameIds.get(name);
    if (nameId === undefined) {
      nameIds.set(name, (nameId = nameIds.size));
      insertName.run(id, nameId, name);
    }
    return nameId;
  };
  db.prepare('DELETE FROM site_frames WHERE capture_id = ? AND site_id IN (SELECT value FROM json_each(?))').run(
    id,
    JSON.stringify(changed),
  );
  const values: (number | null)[] = [];
  for (const site of changed) {
    sites[site]!.frames?.forEach((frame, depth) =>
      values.push(site, depth, idOf(frame.function), idOf(frame.file), frame.line),
    );
  }
  const insert = (rows: number) =>
    db.prepare(`INSERT INTO site_frames VALUES ${Array(rows).fill(`(${id}, ?, ?, ?, ?, ?)`).join()}`);
  const [insertOne, insertBatch] = [insert(1), insert(BATCH_ROWS)];
  for (let at = 0; at < values.length;) {
    const isFull = values.length - at >= BATCH_ROWS * COLUMNS;
    (isFull ? insertBatch : insertOne).run(...values.slice(at, (at += (isFull ? BATCH_ROWS : 1) * COLUMNS)));
  }
}
