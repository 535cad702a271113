// What becomes known after a capture is stored, and what is known of the inputs that captures came from.
import type { CaptureId, Warnings } from '../model/capture.js';
import type { InputRecord } from '../model/documents.js';
import type { Loss } from '../model/loss.js';
import type { Site, SiteId } from '../model/stack.js';
import { prepared } from './prepared.js';
import { replaceFrames } from './site-frames.js';
import type { Store } from './store.js';

/** Call it inside a transaction. */
export function amendLosses(store: Store, id: CaptureId, { partial, warnings, losses }: Warnings & { losses: Loss[] }) {
  store
    .beginWriting()
    .prepare('UPDATE captures SET partial = ?, warnings = ?, losses = ? WHERE id = ?')
    .run(Number(partial), JSON.stringify(warnings), JSON.stringify(losses), id);
}

/** Stores the `frames` of a capture's changed sites in place of any that they had, as one transaction. */
export function storeFrames(store: Store, id: CaptureId, sites: Site[], changed: SiteId[]): Promise<void> {
  return store.transaction(() => {
    if (changed.length === 0) return;
    const db = store.beginWriting();
    // Since the sites were read, another process may have removed the capture, or found lines where these have none.
    store.describeCapture(id);
    const located = db.prepare('SELECT site_id FROM site_frames WHERE capture_id = ? AND line IS NOT NULL');
    const hasLines = new Set(located.pluck().all(id));
    const better = changed.filter(
      (site) => !hasLines.has(site) || sites[site]!.frames?.some(({ line }) => line !== null),
    );
    replaceFrames(db, id, sites, better);
  });
}

/** Replaces what was known of that path. Call it inside a transaction. */
export function recordInput(store: Store, path: string | null, { losses, sequences }: InputRecord): void {
  const db = store.beginWriting();
  const row = [path, JSON.stringify(losses), JSON.stringify(sequences)];
  // A file that is stored already needs no write, so a read-only database serves.
  if (prepared(db, 'SELECT 1 FROM inputs WHERE path = ? AND losses = ? AND sequences = ?').get(row)) return;
  prepared(db, 'REPLACE INTO inputs (path, losses, sequences) VALUES (?, ?, ?)').run(row);
}

export function readInputs(store: Store): InputRecord[] {
  return store.db
    .prepare<[], Record<keyof InputRecord, string>>('SELECT losses, sequences FROM inputs ORDER BY id')
    .all()
    .map((row) => ({
      losses: JSON.parse(row.losses) as Loss[],
      sequences: JSON.parse(row.sequences) as CaptureId[][],
    }));
}

/** Forgets the inputs whose captures are all gone. Those that never had one go only with `includeEmpty`. */
export function pruneInputs(store: Store, includeEmpty: boolean): void {
  store
    .beginWriting()
    .prepare(
      `DELETE FROM inputs WHERE (? OR sequences <> '[]')
       AND NOT EXISTS (SELECT 1 FROM json_tree(sequences) JOIN captures ON captures.id = atom)`,
    )
    .run(Number(includeEmpty));
}
