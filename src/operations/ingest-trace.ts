import { Replayer } from '../analysis/replay/replayer.js';
import type { Capture, CaptureId } from '../model/capture.js';
import type { TraceSummary } from '../model/replay.js';
import { NO_STACK } from '../model/stack.js';
import type { TraceEnding, TraceSink, TraceStacks } from '../model/trace.js';
import type { Store } from '../store/store.js';
import { writeEventStacks } from '../store/trace-stacks.js';
import { TraceWriter } from '../store/traces.js';

/** Replays and stores a trace as it is read. Call it inside the file's transaction. */
export function traceSink(
  store: Store,
  addCapture: (capture: Capture) => { id: CaptureId; isNew: boolean },
  expectedStacks?: TraceStacks,
): TraceSink {
  const replayer = new Replayer(expectedStacks?.byEvent);
  const writer = new TraceWriter(store);
  return {
    add(events, packed) {
      const firstEvent = replayer.event + 1;
      writer.addChunk({ firstEvent, eventCount: events.count, events: packed, ledger: replayer.add(events) });
    },
    finish(ending, stacks) {
      const summary = replayer.finish();
      const capture = captureOf(ending, summary);
      if (stacks) {
        const { groups, shortLived } = replayer.byStack();
        Object.assign(capture, { sites: stacks.sites, tree: stacks.tree, groups });
        capture.details.hasStacks = true;
        summary.shortLivedByStack = shortLived;
      }
      const { id, isNew } = addCapture(capture);
      if (isNew) writer.keep(summary);
      else writer.discard();
      if (isNew && stacks) writeEventStacks(store, id, stacks.byEvent);
    },
  };
}

function captureOf(ending: TraceEnding, { figures, end }: TraceSummary): Capture {
  const { events, threads, peakBytes, peakEvent } = figures;
  return {
    ...ending,
    kind: 'trace',
    pid: null,
    program: null,
    bytes: end.liveBytes,
    blocks: end.liveBlocks,
    details: { events, threads, peakBytes, peakEvent },
    sites: [],
    tree: { parents: new Int32Array(1), sites: new Int32Array(1) },
    errors: [],
    groups: end.sizes.map(({ size, liveBytes, liveBlocks }) => ({
      stack: NO_STACK,
      size,
      bytes: liveBytes,
      blocks: liveBlocks,
    })),
  };
}
