// The dumps of one heap of one process. Each counts from the start of the recording.
import type { Allocated, BlockGroup, Measure } from '../../model/capture.js';
import type { Loss } from '../../model/loss.js';
import { NO_STACK } from '../../model/stack.js';
import type { Dump, Id } from './messages.js';

/** The figures of one call stack. Its `stack` is a node of the whole trace's tree. */
export type Row = Pick<BlockGroup, 'stack' | 'bytes' | 'blocks'> & Allocated;

interface ReadDump {
  header: Dump;
  measure: Measure;
  losses: Loss[];
}

export interface RecordedDump extends ReadDump, Allocated {
  /** From 1. */
  number: number;
  /** Ask these when the trace has ended. */
  rows(): Row[];
  isLast(): boolean;
}

/** heapprofd stops listing a stack once all its blocks are freed, and counts it from zero if it allocates again. */
const startedAgain = (old: Row, row: Row) =>
  row.allocatedBytes < old.allocatedBytes ||
  (row.stack !== old.stack && row.stack !== NO_STACK && old.stack !== NO_STACK);

/** Keeps count of what the stacks allocated that are no longer listed. */
export class Recording {
  private readonly total: Allocated = { allocatedBytes: 0, allocations: 0 };
  private listed = new Map<Id, Row>();
  private readonly unlisted = new Map<Id, Row>();
  /** Their ids have been used again. */
  private readonly replaced: Row[] = [];
  private count = 0;

  add(dump: ReadDump, rows: Map<Id, Row>): RecordedDump {
    const { total, listed, unlisted } = this;
    for (const [id, row] of rows) {
      total.allocatedBytes += row.allocatedBytes;
      total.allocations += row.allocations;
      const old = listed.get(id) ?? unlisted.get(id);
      if (!old) continue;
      const wasDropped = unlisted.delete(id) && old.bytes === 0;
      if (wasDropped || startedAgain(old, row)) this.replaced.push(old);
      else {
        total.allocatedBytes -= old.allocatedBytes;
        total.allocations -= Math.min(old.allocations, row.allocations);
      }
    }
    for (const [id, old] of listed) if (!rows.has(id)) unlisted.set(id, old);
    this.listed = rows;
    return this.recorded(dump, [...rows.values()]);
  }

  /** Only the last dump gets the stacks that are gone, or a long recording would store them over and over. */
  private recorded(dump: ReadDump, own: Row[]): RecordedDump {
    const number = ++this.count;
    const gone = () => [...this.unlisted.values(), ...this.replaced].map((row) => ({ ...row, bytes: 0, blocks: 0 }));
    const isLast = () => number === this.count;
    return { ...dump, ...this.total, number, isLast, rows: () => (isLast() ? own.concat(gone()) : own) };
  }
}
