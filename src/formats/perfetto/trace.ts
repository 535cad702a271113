// Reads a trace packet by packet. The dumps wait for its end, since their symbols follow them.
import { constants, inflateSync } from 'node:zlib';
import type { ZSTDDecoder } from 'zstddec';
import { getOrAdd, groupBy } from '../../base/collections.js';
import type { ByteInput, Problem } from '../../input/input.js';
import { sizeText, type Limits } from '../../input/limits.js';
import { lossOf, Losses, makesPartial, type Loss } from '../../model/loss.js';
import { processOf, type ReadProcess } from '../../model/process.js';
import { StackTable } from '../call-tree-builder.js';
import type { CaptureSink } from '../format.js';
import { numberOf, type MessageType } from '../protobuf.js';
import { captureOf, SharedStacks } from './capture.js';
import { deflatedStartOf, Framer } from './framing.js';
import { packetType, type Packet } from './messages.js';
import type { RecordedDump } from './recording.js';
import { Sequence } from './sequence.js';
import { lostItsEnd, missedProcesses, programOf, type Session } from './session.js';
import { EmbeddedSymbols } from './symbols.js';

const HEAPPROFD = 'android.heapprofd';
/** Below this, any ratio of one compressed packet is harmless. */
const SMALL_BYTES = 1 << 20;

const NO_PROFILE = 'is a Perfetto trace with no heap profile';
const ZSTD_MAGIC = Buffer.from('28b52ffd', 'hex');

/** It completes the sentence "It …". */
class BeyondLimit extends Error {}

function recordsIn({ interned, profile, module, deobfuscation, processTree }: Packet): number {
  const lists = [interned, profile, module, deobfuscation, processTree, ...(profile?.dumps ?? [])].flatMap(
    (message): unknown[] => Object.values(message ?? {}),
  );
  return lists.reduce<number>((sum, list) => sum + (Array.isArray(list) ? list.length : 0), 0);
}

/** Loaded late, since few traces need it. */
async function zstdDecoder(): Promise<ZSTDDecoder> {
  const decoder = new (await import('zstddec')).ZSTDDecoder();
  await decoder.init();
  return decoder;
}

class Trace {
  readonly stacks = new StackTable();
  private readonly losses = new Losses();
  private readonly symbols = new EmbeddedSymbols();
  private readonly sequences = new Map<number, Sequence>();
  private readonly dumps: { dump: RecordedDump; session: Session }[] = [];
  private readonly limits: Limits;
  private readonly framer: Framer;
  private session: Session = { programs: new Map() };
  /** Whether any config asked for a heap profile. Undefined while there is none. */
  private wasAskedFor?: boolean;
  private latest?: Sequence;
  private records = 0;
  private zstd?: ZSTDDecoder;

  constructor(
    private readonly input: ByteInput,
    private readonly type: MessageType<Packet>,
  ) {
    this.limits = input.context.budget.limits;
    this.framer = new Framer(this.limits.packetBytes);
  }

  async read(): Promise<void> {
    for await (const chunk of this.input.chunks) {
      for (const packet of this.framer.packetsIn(chunk)) {
        if (!this.zstd && packet.includes(ZSTD_MAGIC)) this.zstd = await zstdDecoder();
        this.take(packet, { isInner: false, isCut: false });
      }
      if (this.framer.problem) break;
    }
    const isWhole = this.finish(this.framer, false);
    const sequences = [...this.sequences.values()];
    const endsInDump = sequences.some(({ isInDump }) => isInDump);
    if (!isWhole && !endsInDump) this.losses.add(lossOf('cut-profile'));
    this.input.endsBetweenRecords = isWhole && !endsInDump;
    for (const sequence of sequences) sequence.end();
  }

  deliver(sink: CaptureSink): void {
    const losses = this.losses.list();
    if (this.dumps.length === 0) {
      this.input.refuse(this.whyNoDump(losses));
      return;
    }
    this.symbols.name(this.stacks.sites);
    const shared = new SharedStacks(this.stacks.sites, this.stacks.tree.build());
    const processes = new Map<string, ReadProcess>();
    const mayLackDumps = losses.some(makesPartial);
    for (const { dump, session } of this.dumps) {
      const { pid } = dump.header;
      const facts = { pid: pid || null, program: programOf(session, pid), source: this.input.name };
      const process = getOrAdd(processes, `${pid} ${facts.program ?? ''}`, () => processOf(facts));
      const [config, ...others] = session.configs ?? [];
      const intervalBytes = (config && others.length === 0 && numberOf(config.interval)) || undefined;
      const capture = captureOf(dump, { process, intervalBytes, buildFingerprint: session.buildFingerprint }, shared);
      // A capture can be named by its id, apart from its file and that file's losses.
      if (mayLackDumps && dump.isLast() && capture.losses.length === 0) capture.losses.push(lossOf('later-dumps'));
      sink.capture(capture);
    }
    for (const [session, dumps] of groupBy(this.dumps, ({ session }) => session))
      losses.push(
        ...missedProcesses(
          session,
          dumps.map(({ dump }) => dump.header.pid),
        ),
      );
    for (const loss of losses) sink.loss(loss);
  }

  /** Reads what is left. False if a packet is cut off. */
  private finish(framer: Framer, isInner: boolean): boolean {
    if (framer.problem === 'too-long')
      throw new BeyondLimit(
        `has a packet of more than ${sizeText(this.limits.packetBytes)}, which is beyond the limit.`,
      );
    if (framer.problem)
      this.losses.add(lossOf(isInner ? 'damaged-packets' : 'damaged-profile', { at: this.framer.offset }));
    const rest = framer.rest();
    if (rest) this.take(rest, { isInner, isCut: true });
    return !rest;
  }

  private take(bytes: Buffer, { isInner, isCut }: { isInner: boolean; isCut: boolean }): void {
    let packet: Packet;
    try {
      packet = isCut ? this.type.decodeStart(bytes).message : this.type.decode(bytes);
    } catch {
      this.damaged();
      return;
    }
    const deflated = (isCut && deflatedStartOf(bytes)) || packet.deflated;
    const packed = deflated.length > 0 ? deflated : packet.zstd;
    if (packed.length > 0) {
      if (isInner)
        throw new BeyondLimit('has compressed packets inside compressed packets, which Perfetto never writes.');
      this.unpack(packed, packed === deflated ? 'deflate' : 'zstd', isCut);
    }
    this.records += recordsIn(packet);
    if (this.records > this.limits.profileRecords)
      throw new BeyondLimit(
        `has more than ${this.limits.profileRecords.toLocaleString('en-US')} samples, stacks and names, which is beyond the limit. Record fewer dumps.`,
      );
    this.learn(packet);
    this.sequenceOf(packet, isCut)?.read(packet, isCut);
  }

  private unpack(packed: Uint8Array, method: 'deflate' | 'zstd', isCut: boolean): void {
    const { packetBytes, ratio } = this.limits;
    const maxOutputLength = Math.min(packetBytes, Math.max(SMALL_BYTES, ratio * packed.length));
    let bytes: Uint8Array | undefined;
    try {
      const finishFlush = isCut ? constants.Z_SYNC_FLUSH : constants.Z_FINISH;
      bytes =
        method === 'zstd'
          ? this.zstd?.decode(packed, maxOutputLength)
          : inflateSync(packed, { maxOutputLength, finishFlush });
    } catch (error) {
      if (error instanceof RangeError)
        throw new BeyondLimit(
          `has a packet that unpacks to more than ${maxOutputLength < packetBytes ? `${ratio} times its size` : sizeText(packetBytes)}, which is beyond the limit.`,
        );
    }
    // zstd gives nothing for what is damaged or too long.
    if (!bytes || (method === 'zstd' && bytes.length === 0)) {
      this.damaged();
      return;
    }
    this.input.context.budget.countUnpacked(this.input.layers === 0 ? packed.length : 0, bytes.length);
    const framer = new Framer(packetBytes);
    for (const packet of framer.packetsIn(Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length)))
      this.take(packet, { isInner: true, isCut: false });
    if (!this.finish(framer, true) && !isCut) this.damaged();
  }

  private damaged(): void {
    this.losses.add(lossOf('damaged-packets', { at: this.framer.offset }));
  }

  private learn({ config, stats, system, processTree, module, deobfuscation }: Packet): void {
    if (config) {
      if (this.session.configs) this.session = { programs: new Map() };
      const sources = config.sources.flatMap((source) => (source.config?.name === HEAPPROFD ? [source.config] : []));
      this.session.configs = sources.map(({ heapprofd }) => heapprofd);
      this.session.buffers = sources.map(({ buffer }) => buffer);
      this.wasAskedFor ||= sources.length > 0;
    }
    if (stats && lostItsEnd(stats, this.session)) this.losses.add(lossOf('lost-packets'));
    if (system?.fingerprint) this.session.buildFingerprint = system.fingerprint;
    for (const { pid, words } of processTree?.processes ?? []) if (words[0]) this.session.programs.set(pid, words[0]);
    if (module) this.symbols.addModule(module);
    if (deobfuscation) this.symbols.addDeobfuscation(deobfuscation);
  }

  private sequenceOf(packet: Packet, isCut: boolean): Sequence | undefined {
    // The sequence stands at a packet's end, so one that is cut off is taken to follow the one before.
    if (isCut && this.latest && !Object.hasOwn(packet, 'sequence')) return this.latest;
    const { profile, interned } = packet;
    // Other writers intern only event names, which are not decoded.
    if (!profile && !(interned && Object.values(interned).some((list: unknown[]) => list.length > 0)))
      return this.sequences.get(packet.sequence);
    return (this.latest = getOrAdd(this.sequences, packet.sequence, () => this.newSequence()));
  }

  private newSequence(): Sequence {
    if (this.sequences.size === this.limits.members) throw new BeyondLimit(this.tooMany('writers'));
    return new Sequence({
      stacks: this.stacks,
      loss: (loss) => {
        this.losses.add(loss);
      },
      dump: (dump) => {
        if (this.dumps.push({ dump, session: this.session }) > this.limits.members)
          throw new BeyondLimit(this.tooMany('dumps'));
      },
    });
  }

  private tooMany(what: string): string {
    return `has more than ${this.limits.members.toLocaleString('en-US')} ${what}, which is beyond the limit.`;
  }

  private whyNoDump(losses: Loss[]): Problem {
    const kinds = losses.map(({ kind }) => kind);
    if (this.wasAskedFor !== false) {
      if (kinds.includes('profiler-busy'))
        return `${NO_PROFILE}: another session was profiling the process. Stop that one, and record again.`;
      if (kinds.length > 0 || this.input.damage)
        return `${NO_PROFILE} in the part that can be read: it is cut off or damaged. Copy it again.`;
    }
    let advice = "Record one with Perfetto's `heap_profile -n PACKAGE`.";
    if (this.wasAskedFor)
      advice =
        'heapprofd was on, and sampled nothing. Check the name of the process, that it ran and allocated, ' +
        'and that its manifest has `<profileable android:shell="true"/>`.';
    else if (!this.symbols.isEmpty) advice = 'It holds only symbols. Append them to their trace: `cat TRACE SYMBOLS`.';
    return { holdsNoFindings: `${NO_PROFILE}. ${advice}` };
  }
}

export async function readTrace(input: ByteInput, sink: CaptureSink): Promise<void> {
  const trace = new Trace(input, await packetType());
  try {
    await trace.read();
  } catch (error) {
    if (!(error instanceof BeyondLimit)) throw error;
    input.refuse(error.message);
    return;
  }
  trace.deliver(sink);
}
