import type { CaptureId } from '../model/capture.js';
import type { Store } from './store.js';

/** A log does not say that a scan was due at exit. Only who chose the options knows. */
export function markUnscanned(store: Store, ids: CaptureId[]): Promise<void> {
  return store.transaction(() => {
    const mark = store
      .beginWriting()
      .prepare(`UPDATE captures SET details = json_set(details, '$.missedExitScan', json('true')) WHERE id = ?`);
    for (const id of ids) mark.run(id);
  });
}
