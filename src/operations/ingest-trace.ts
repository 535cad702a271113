import { Replayer } from '../analysis/replay/replayer.js';
import type { ReadCapture } from '../model/capture.js';
import type { TraceSummary } from '../model/replay.js';
import { NO_STACK } from '../model/stack.js';
import type { TraceEnding, TraceSink, TraceStacks } from '../model/trace.js';
import { writeEventStacks } from '../store/trace-stacks.js';
import { TraceWriter } from '../store/traces.js';
import type { Intake } from './intake.js';

/** Replays and stores a trace as it is read. Call it inside the file's transaction. */
export function traceSink(intake: Intake, expectedStacks?: TraceStacks): TraceSink {
  const { store } = intake;
  const replayer = new Replayer(expectedStacks?.byEvent);
  const chunks = intake.isLive ? intake.newSpool() : new TraceWriter(store);
  return {
    add(events, packed) {
      const firstEvent = replayer.event + 1;
      chunks.addChunk({ firstEvent, eventCount: events.count, events: packed, ledger: replayer.add(events) });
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
      intake.add(capture, ({ id, isNew }) => {
        if (!isNew) {
          if (chunks instanceof TraceWriter) chunks.discard();
          return;
        }
        (chunks instanceof TraceWriter ? chunks : chunks.copyTo(new TraceWriter(store))).keep(id, summary);
        if (stacks) writeEventStacks(store, id, stacks.byEvent);
      });
    },
  };
}

function captureOf(ending: TraceEnding, { figures, end }: TraceSummary): ReadCapture {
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
