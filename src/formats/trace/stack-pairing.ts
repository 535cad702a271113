import { fileBeside, type TextInput } from '../../input/text-input.js';
import { lossOf } from '../../model/loss.js';
import type { TraceEnding, TraceSink, TraceStacks } from '../../model/trace.js';
import type { CaptureSink, Format } from '../format.js';

/** Gives the function that starts a file's traces, with the stacks of the file beside it if there is one. */
export async function traceStarter(source: TextInput, sink: CaptureSink): Promise<() => TraceSink> {
  const path = fileBeside(source, '.stacks');
  if (path === undefined) return () => sink.trace();
  const { readStackFile } = await import('./stack-file.js');
  const stacks = await readStackFile(path);
  sink.alsoRead(path);
  return () => pairedTrace(sink, path, stacks);
}

function pairedTrace(sink: CaptureSink, path: string, stacks: TraceStacks | string): TraceSink {
  const trace = sink.trace(typeof stacks === 'string' ? undefined : stacks);
  let eventCount = 0;

  const without = (ending: TraceEnding, problem: string): TraceEnding => ({
    ...ending,
    digest: `${ending.digest}-unpaired`,
    losses: [...ending.losses, lossOf('unusable-stacks', { subject: path, detail: problem })],
  });
  return {
    add(events, packed) {
      eventCount += events.count;
      trace.add(events, packed);
    },
    finish(ending) {
      if (typeof stacks === 'string') trace.finish(without(ending, stacks));
      else if (stacks.byEvent.length !== eventCount)
        trace.finish(without(ending, `it is for ${stacks.byEvent.length} events, and the trace has ${eventCount}`));
      else trace.finish({ ...ending, digest: `${ending.digest}-${stacks.digest}` }, stacks);
    },
  };
}

/** A stack file that came without its trace. Its frames must not pass for a log's. */
export const strayStackFileFormat: Format = {
  recognize: (head) => head.startsWith('mdtool trace stacks v'),

  read({ name }, sink) {
    sink.note(
      `${name} holds the stacks of a trace, and was not read, since it means nothing by itself. ` +
        'Name the trace, with both files side by side in a folder as TRACE and TRACE.stacks.',
    );
    return Promise.resolve({ lines: 0 });
  },
};
