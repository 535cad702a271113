import type { Database } from 'better-sqlite3';
import type { CaptureId } from '../model/capture.js';
import type { Site, SiteId } from '../model/stack.js';
import { insertRows } from './prepared.js';
import { readSites, readSymbolNames } from './read-capture.js';

/** For a capture that comes again with names that it lacked, as a profile does once its symbols are appended. */
export function addMissingFrames(db: Database, id: CaptureId, sites: Site[]): void {
  if (!sites.some(({ frames }) => frames)) return;
  const stored = readSites(db, id);
  const hasLines = ({ frames }: Site) => frames?.some(({ line }) => line !== null) === true;
  const better = sites.flatMap((site, index) => {
    const old = stored[index];
    return site.frames && old?.pc === site.pc && (!old.frames || (hasLines(site) && !hasLines(old))) ? [index] : [];
  });
  if (better.length > 0) replaceFrames(db, id, sites, better);
}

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
  insertRows(db, 'site_frames', id, ['site_id', 'depth', 'function_id', 'file_id', 'line'], values);
}
