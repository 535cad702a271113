import type { CaptureId } from '../model/capture.js';
import type { Store } from './store.js';

/** For captures whose file is about to be removed, and so tells the user nothing. */
export function renameSource(store: Store, ids: CaptureId[], source: string): Promise<void> {
  return store.transaction(() => {
    const rename = store.beginWriting().prepare('UPDATE captures SET source = ? WHERE id = ?');
    for (const id of ids) rename.run(source, id);
  });
}
