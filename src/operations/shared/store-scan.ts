// Stores what the scanner found, with its frames named.
import { foldLeaks, groupsOfLargest } from '../../analysis/stacks/fold.js';
import { FoldedCapture } from '../../analysis/stacks/folded-capture.js';
import type { Capture, ReadCapture, StoredCapture } from '../../model/capture.js';
import { lossOf } from '../../model/loss.js';
import { worded } from '../../reports/wording/losses.js';
import type { Store } from '../../store/store.js';
import { demangleCapture } from '../../symbols/demangle.js';
import { withStore, type OperationOptions } from './with-store.js';

export interface StoredScan {
  stored: FoldedCapture;
  /** With the leaks beyond the limit too. Without them, a leak that rises into the list would seem new. */
  whole: FoldedCapture;
}

export async function storeNamed(store: Store, capture: Capture, symbols: string[] = []): Promise<StoredCapture> {
  const { id, processId } = await store.transaction(() => store.addCapture(capture));
  let { sites } = capture;
  if (sites.some(({ library }) => library !== null)) {
    const { nameQuietly } = await import('./name-captures.js');
    // The symbols may cover only some modules, and the others are on this machine.
    await nameQuietly(store, [id], (_, named) => (sites = named));
    if (symbols.length > 0) await nameQuietly(store, [id], (_, named) => (sites = named), symbols);
  }
  return demangleCapture({ ...capture, id, processId, sites });
}

function limited(capture: Capture, limit: number): Capture {
  const leakCount = foldLeaks(capture.groups).length;
  if (leakCount <= limit) return capture;
  const loss = lossOf('limited-list', { count: leakCount - limit, found: { count: leakCount } });
  return worded({ ...capture, groups: groupsOfLargest(capture.groups, limit), losses: [...capture.losses, loss] });
}

export async function storeScan(scan: ReadCapture, limit: number, options: OperationOptions): Promise<StoredScan> {
  const capture = worded(scan);
  return withStore(options, async (store) => {
    const kept = limited(capture, limit);
    const { id, processId, sites } = await storeNamed(store, kept);
    const whole = new FoldedCapture({ ...capture, id, processId, sites });
    return { whole, stored: kept === capture ? whole : new FoldedCapture({ ...kept, id, processId, sites }) };
  });
}
