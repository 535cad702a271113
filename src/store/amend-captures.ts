import type { CaptureId, CaptureSummary } from '../model/capture.js';
import type { Store } from './store.js';

export interface Amendment extends Pick<CaptureSummary, 'source' | 'pid' | 'program' | 'details'> {
  id: CaptureId;
}

/** Records what the input did not say, and only the one who ran the program knows. */
export function amendCaptures(store: Store, amendments: Amendment[]): Promise<void> {
  return store.transaction(() => {
    const update = store
      .beginWriting()
      .prepare('UPDATE captures SET source = ?, pid = ?, program = ?, details = ? WHERE id = ?');
    for (const { id, source, pid, program, details } of amendments)
      update.run(source, pid, program, JSON.stringify(details), id);
  });
}
