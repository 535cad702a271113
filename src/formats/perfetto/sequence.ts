// The packets of one writer: its tables, and the dumps that it spreads over several packets.
import { getOrAdd } from '../../base/collections.js';
import type { Measure } from '../../model/capture.js';
import { lossOf, type Loss, type LossKind } from '../../model/loss.js';
import { NO_STACK } from '../../model/stack.js';
import type { StackTable } from '../call-tree-builder.js';
import { numberOf } from '../protobuf.js';
import { idOf, type Dump, type Id, type Packet, type Profile } from './messages.js';
import { Recording, type RecordedDump, type Row } from './recording.js';
import { Tables } from './tables.js';

const STATE_CLEARED = 1;
const [CLIENT_TIMED_OUT, CLIENT_LOST_STACK] = [1, 2];
/** ART reports no frees. heapprofd infers one where an address is used again, which says nothing of what is live. */
const JAVA_HEAP = 'com.android.art';

interface OpenDump {
  header: Dump;
  measure: Measure;
  rows: Map<Id, Row>;
  wrongSamples: number;
}

export interface SequenceSink {
  stacks: StackTable;
  dump(dump: RecordedDump): void;
  /** It belongs to no dump. */
  loss(loss: Loss): void;
}

/** heapprofd sets `disconnected` along with each of the causes. */
function troubleOf({ overran, clientError, corrupted, hitGuardrail, disconnected }: Dump): Loss[] {
  const causes = [
    (overran || clientError === CLIENT_TIMED_OUT) && lossOf('profiler-overrun'),
    corrupted && lossOf('profiler-failed', { detail: 'the buffer that it shares with the process was corrupted' }),
    clientError >= CLIENT_LOST_STACK &&
      lossOf('profiler-failed', {
        detail: clientError === CLIENT_LOST_STACK ? "it could not find a thread's stack" : `error ${clientError}`,
      }),
    hitGuardrail && lossOf('profiler-limit'),
  ].filter((loss) => loss !== false);
  return causes.length === 0 && disconnected ? [lossOf('profiler-disconnected')] : causes;
}

function addSamples(open: OpenDump, { samples, firstInterval }: Dump): void {
  // The count at the peak was wrong in the releases that lack this field.
  const hasPeakCounts = numberOf(firstInterval) > 0;
  for (const sample of samples) {
    const [allocatedBytes, allocations] = [numberOf(sample.allocated), numberOf(sample.allocations)];
    const row: Row = { stack: NO_STACK, bytes: allocatedBytes, blocks: allocations, allocatedBytes, allocations };
    if (Object.hasOwn(sample, 'peak')) {
      if (open.measure === 'live') open.measure = 'peak';
      row.bytes = numberOf(sample.peak);
      row.blocks = hasPeakCounts ? numberOf(sample.peakCount) : 0;
    } else if (open.measure !== 'allocated') {
      row.bytes -= numberOf(sample.freed);
      row.blocks -= numberOf(sample.frees);
    }
    if (
      row.bytes < 0 ||
      row.blocks < 0 ||
      !Number.isSafeInteger(row.bytes + row.blocks + allocatedBytes + allocations)
    ) {
      open.wrongSamples++;
      continue;
    }
    const id = idOf(sample.callstack);
    const twin = open.rows.get(id);
    if (twin)
      for (const field of ['bytes', 'blocks', 'allocatedBytes', 'allocations'] as const) twin[field] += row[field];
    else open.rows.set(id, row);
  }
}

export class Sequence {
  private interned: Tables;
  /** Android 10 writes its tables into the dump's own packets, and they last as long as the dump. */
  private own?: Tables;
  private readonly open = new Map<string, OpenDump>();
  private readonly recordings = new Map<string, Recording>();
  private nextIndex = 0;
  /** What has happened to the dumps that are open. */
  private readonly losses = new Set<LossKind>();

  constructor(private readonly sink: SequenceSink) {
    this.interned = new Tables(sink.stacks);
  }

  get isInDump(): boolean {
    return this.open.size > 0;
  }

  /** `isCut`: the end of the packet is missing, and so perhaps its mark that the dump goes on. */
  read(packet: Packet, isCut: boolean): void {
    const { interned, profile } = packet;
    const isCleared = packet.cleared || (packet.flags & STATE_CLEARED) !== 0;
    const hasIndex = profile !== null && Object.hasOwn(profile, 'index');
    // Another trace follows in the same file.
    const startsAgain = hasIndex && profile.index === 0 && this.nextIndex > 0;
    if (isCleared || startsAgain) this.end();
    if (startsAgain) this.recordings.clear();
    if (isCleared) this.interned = new Tables(this.sink.stacks);
    // The first packet of a sequence has this flag too, where it means nothing.
    if (packet.dropped !== 0 && this.isInDump) this.losses.add('lost-packets');
    if (hasIndex) {
      if (!startsAgain && profile.index !== this.nextIndex) this.losses.add('lost-packets');
      this.nextIndex = profile.index + 1;
    }
    if (interned) this.interned.add(interned);
    if (!profile) return;
    this.gather(profile);
    if (!profile.continued && !isCut) this.close();
  }

  /** No packet will continue what is open. */
  end(): void {
    if (this.isInDump) this.losses.add('cut-profile');
    this.close();
  }

  private gather({ strings, mappings, frames, callstacks, dumps }: Profile): void {
    if (strings.length + mappings.length + frames.length + callstacks.length > 0) {
      this.own ??= new Tables(this.sink.stacks, true);
      this.own.add({
        buildIds: strings,
        paths: strings,
        functions: strings,
        files: strings,
        mappings,
        frames,
        callstacks,
      });
    }
    for (const dump of dumps) {
      if (dump.rejected) {
        this.sink.loss(lossOf('profiler-busy', { detail: String(dump.pid) }));
        continue;
      }
      const open = getOrAdd(this.open, `${dump.pid} ${numberOf(dump.timestamp)} ${dump.heap}`, (): OpenDump => ({
        header: dump,
        measure: dump.heap === JAVA_HEAP ? 'allocated' : 'live',
        rows: new Map(),
        wrongSamples: 0,
      }));
      addSamples(open, dump);
      dump.samples = [];
    }
  }

  private close(): void {
    if (!this.isInDump) for (const kind of this.losses) this.sink.loss(lossOf(kind));
    for (const { header, measure, rows, wrongSamples } of this.open.values()) {
      const losses = [...Array.from(this.losses, (kind) => lossOf(kind)), ...troubleOf(header)];
      if (wrongSamples > 0) losses.push(lossOf('wrong-samples', { count: wrongSamples }));
      let unknown = 0;
      for (const [id, row] of rows) {
        const stack = this.own?.stackOf(id) ?? this.interned.stackOf(id);
        if (stack === undefined) unknown++;
        else row.stack = stack;
      }
      if (unknown > 0) losses.push(lossOf('missing-stacks', { count: unknown }));
      const key = `${header.pid} ${header.heap}`;
      const recording = getOrAdd(this.recordings, key, () => new Recording());
      this.sink.dump(recording.add({ header, measure, losses }, rows));
      // The pid can come back, as after an `exec`, and then counts from zero.
      if (header.disconnected) this.recordings.delete(key);
    }
    this.open.clear();
    this.losses.clear();
    this.own = undefined;
  }
}
