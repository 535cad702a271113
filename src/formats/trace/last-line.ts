import { FREE, THREAD_DONE, TraceEvents } from '../../model/trace.js';
import { hasOptionalFields, readTolerantRecord } from './tolerant-record.js';

/** A device ends every line, but an editor may drop the last line end, so a line without one can still be whole. */
export interface LastLine {
  isCut: boolean;
  /** Whether its thread, pointers and size can be believed. */
  isUsable: boolean;
}

const pointerOf = (events: TraceEvents, i: number) => (events.high[i]! >>> 0) * 2 ** 32 + (events.low[i]! >>> 0);

/** A pointer that has lost a digit is a sixteenth of what it was, far below the rest of the heap. */
function isBelowHeap(pointer: number, before: TraceEvents): boolean {
  let lowest = Infinity;
  for (let i = 0; i < before.count; i++) lowest = Math.min(lowest, pointerOf(before, i) || Infinity);
  return pointer !== 0 && lowest !== Infinity && pointer * 8 < lowest;
}

/** Judges a line that has no line end by the events just before it. */
export function judgeLastLine(line: string, before: TraceEvents): LastLine {
  const last = new TraceEvents(1);
  if (readTolerantRecord(line, last, 0) === null) return { isCut: true, isUsable: false };
  if (last.kind[0] === THREAD_DONE) return { isCut: false, isUsable: true };
  const expectsTimes = before.firstStartNs() !== 0;
  const isCut = expectsTimes
    ? last.endNs[0] === 0 || last.endNs[0]! < last.startNs[0]!
    : last.kind[0] === FREE && isBelowHeap(pointerOf(last, 0), before);
  return { isCut, isUsable: !isCut || hasOptionalFields(line) };
}
