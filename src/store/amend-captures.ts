// What becomes known after a capture is stored, and what is known of the inputs that captures came from.
import type { CaptureId, CaptureSummary } from '../model/capture.js';
import type { InputRecord } from '../model/documents.js';
import type { Loss } from '../model/loss.js';
import type { Store } from './store.js';

export type Amendment = { id: CaptureId } & Omit<CaptureSummary, 'kind' | 'bytes' | 'blocks' | 'notes'>;

/** Call it inside a transaction. */
export function amendCapture(store: Store, { id, source, pid, program, partial, ...more }: Amendment): void {
  store
    .beginWriting()
    .prepare(
      'UPDATE captures SET source = ?, pid = ?, program = ?, partial = ?, warnings = ?, losses = ?, details = ? WHERE id = ?',
    )
    .run(
      source,
      pid,
      program,
      Number(partial),
      ...[more.warnings, more.losses, more.details].map((value) => JSON.stringify(value)),
      id,
    );
}

/** Replaces what was known of that path. Call it inside a transaction. */
export function recordInput(store: Store, path: string | null, { losses, sequences }: InputRecord): void {
  const db = store.beginWriting();
  const row = [path, JSON.stringify(losses), JSON.stringify(sequences)];
  // A file that is stored already needs no write, so a read-only database serves.
  if (db.prepare('SELECT 1 FROM inputs WHERE path = ? AND losses = ? AND sequences = ?').get(row)) return;
  db.prepare('REPLACE INTO inputs (path, losses, sequences) VALUES (?, ?, ?)').run(row);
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
