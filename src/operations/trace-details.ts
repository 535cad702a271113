import { FoldedCapture } from '../analysis/folded-capture.js';
import type { CaptureId } from '../model/capture.js';
import type { TraceDetails } from '../reports/report-format.js';
import type { Store } from '../store/store.js';
import { endedAt } from './replay-stacks.js';
import { replayAt } from './replay.js';

/** What the traces among `captures` tell beyond their last moment. */
export function traceDetails(store: Store, captures: FoldedCapture[]): Map<CaptureId, TraceDetails> {
  const details = new Map<CaptureId, TraceDetails>();
  for (const { head, sourceLines } of captures.filter(({ head }) => head.kind === 'trace')) {
    const replay = replayAt(store, head, head.details.events ?? 0);
    const peak = new FoldedCapture(endedAt(store, store.loadCapture(head.id), replay.peakEvent), sourceLines);
    details.set(head.id, { replay, peak });
  }
  return details;
}
