import type { CaptureId, CaptureListing } from '../model/capture.js';
import { pruneInputs } from '../store/amend-captures.js';
import { withStore, type OperationOptions } from './shared/with-store.js';

/** Every stored capture, without its stacks. */
export function listCaptures(options: OperationOptions = {}): Promise<CaptureListing[]> {
  return withStore(options, (store) => store.listCaptures());
}

/** Removes captures and returns what they were. If one of the ids is unknown, none is removed. */
export function removeCaptures(ids: CaptureId[] | 'all', options: OperationOptions = {}): Promise<CaptureListing[]> {
  return withStore(options, (store) =>
    store.transaction(() => {
      const removed = ids === 'all' ? store.listCaptures() : [...new Set(ids)].map((id) => store.describeCapture(id));
      if (removed.length > 0) store.removeCaptures(removed.map(({ id }) => id));
      if (store.exists) pruneInputs(store, ids === 'all');
      return removed;
    }),
  );
}
