// Captures while their lines are still coming, and the order in which they reach the sink.
import { createHash, type Hash } from 'node:crypto';
import { getOrAdd, groupBy } from '../base/collections.js';
import type { DetailsByKind, MemoryError, ReadCapture } from '../model/capture.js';
import type { Fact } from '../model/fact.js';
import { effectOf, Losses, lossOf, type Loss, type LossKind } from '../model/loss.js';
import { processOf, type ProcessEnding, type ReadProcess } from '../model/process.js';
import { NO_STACK, type Site, type StackId } from '../model/stack.js';
import { StackTable } from './call-tree-builder.js';
import type { CaptureSink } from './format.js';
import { buildIdsOf, inFullStyle, type FrameLine } from './lines/frames.js';
import type { Thread } from './lines/prefix.js';
import { groupedByProcess } from './same-process.js';

/** Sixteen times the most that malloc debug prints. */
const MAX_FRAMES = 4096;
/** A device logs a backtrace as one entry, and cuts it here with no mark. */
const ENTRY_CHARS = 4053;
const INDENT_CHARS = 10;

/** The frames of one stack, as they arrive. */
export class Backtrace {
  readonly frames: FrameLine[] = [];
  private hasGap = false;
  private ended = false;
  private chars = -1;
  /** logd has folded copies of the last frame, and prints the last of them. */
  private expectsCopy = false;

  /** `announced`: a heading stood before it. */
  constructor(readonly announced: boolean) {}

  get sites(): Site[] {
    return this.frames.map(({ site }) => site);
  }

  /** A frame is missing or cut short. */
  get incomplete(): boolean {
    const last = this.frames.at(-1)?.site;
    return this.hasGap || (this.chars === ENTRY_CHARS && last?.function === null && last.buildId === null);
  }

  /** Takes a frame, unless it is the start of someone else's backtrace, such as a tombstone's. */
  accept(frame: FrameLine): boolean {
    const last = this.frames.at(-1);
    const isCrashFrame = frame.narrow && frame.site.buildId !== null;
    // Numbers that start again mean another backtrace, except in a retyped one that repeats a number.
    this.ended ||= last
      ? frame.index < last.index ||
        (frame.index === last.index && !(frame.narrow && last.narrow) && !this.expectsCopy) ||
        (isCrashFrame && !last.narrow)
      : !this.announced && isCrashFrame;
    if (this.ended) return false;
    this.expectsCopy = false;
    this.chars += INDENT_CHARS + frame.length + 1;
    if (frame.cut || frame.index > Math.max(this.frames.length, (last?.index ?? -1) + 1)) this.hasGap = true;
    if (this.frames.length === MAX_FRAMES) this.hasGap = true;
    // Part of a pc is another address.
    else if (!frame.cut || frame.site.library !== null)
      this.frames.push(frame.index >= 10 && this.isFullStyle() ? inFullStyle(frame) : frame);
    return true;
  }

  /** It is a copy of one that lacks a frame. */
  markGap(): void {
    this.hasGap = true;
  }

  /** False if there is no frame to repeat. */
  repeatLast(copies: number): boolean {
    const last = this.frames.at(-1);
    if (!last || this.ended) return false;
    const kept = Math.min(copies, MAX_FRAMES - this.frames.length);
    for (let copy = 0; copy < kept; copy++) this.frames.push(last);
    this.hasGap ||= kept < copies;
    this.expectsCopy = true;
    return true;
  }

  private isFullStyle(): boolean {
    return this.frames[0]?.site.pcBase === 'elf' || this.frames.at(-1)?.site.pcBase === 'elf';
  }
}

/** Where a message stands. */
export interface Origin extends Thread {
  /** Equal for the messages that can belong to one finding. */
  threadKey: string;
  /** Rises through the input. */
  order: number;
  /** The whole line, for the digest. */
  raw: string;
}

/** Is told of findings while the log is still being read. */
export type Watcher = CaptureSink['onFinding'];

const HASH_BATCH_CHARS = 1 << 14;
const MAX_SENTENCES = 20;

/** Distinct sentences, up to a number that a person would read. */
export class Sentences {
  private readonly kept = new Set<string>();
  private leftOut = 0;

  add(text: string): void {
    if (this.kept.size < MAX_SENTENCES) this.kept.add(text);
    else if (!this.kept.has(text)) this.leftOut++;
  }

  get size(): number {
    return this.kept.size;
  }

  delete(text: string): void {
    this.kept.delete(text);
  }

  list(): string[] {
    return this.leftOut > 0 ? [...this.kept, `Further messages of this kind: ${this.leftOut}.`] : [...this.kept];
  }
}

export type Amount = Pick<ReadCapture, 'bytes' | 'blocks'>;
export type Findings = Pick<ReadCapture, 'bytes' | 'blocks' | 'errors' | 'groups'>;

type DraftKind = 'log' | 'unreachable';

/** A process that the input states, while its lines are still coming. */
export interface ProcessDraft extends ReadProcess {
  /** Of its first fact. */
  order: number;
  log: LogDraft | undefined;
  scans: CaptureDraft<'unreachable'>[];
}

/** Each container of a Docker Compose log has pids of its own. */
export const pidKey = ({ pid, stream }: Pick<Thread, 'pid' | 'stream'>) =>
  stream === '' ? pid : `${stream} ${pid ?? ''}`;
export type PidKey = ReturnType<typeof pidKey>;

/** What a log and a scan share while their lines are still coming. */
export abstract class CaptureDraft<Kind extends DraftKind = DraftKind> {
  program: string | null = null;
  /** Where the input states it. */
  process: ProcessDraft | undefined;
  readonly details: DetailsByKind[Kind] = {};
  readonly notes = new Sentences();
  readonly losses = new Losses();
  private hash: Hash | undefined;
  private unhashed = '';
  private readonly stacks = new StackTable();

  constructor(
    private readonly kind: Kind,
    public pid: number | null,
    /** Of its first message. */
    public order: number,
  ) {}

  /** It has nothing to tell but that all was well. */
  get isBlank(): boolean {
    return this.notes.size === 0 && this.losses.list().every((loss) => effectOf(loss) === 'caveat');
  }

  /** Counts a line into the digest. */
  record({ raw }: Origin): void {
    this.unhashed += `${raw}\n`;
    if (this.unhashed.length < HASH_BATCH_CHARS) return;
    (this.hash ??= createHash('sha256')).update(this.unhashed);
    this.unhashed = '';
  }

  lose(kind: LossKind, facts?: Partial<Loss>): void {
    this.losses.add(lossOf(kind, facts));
  }

  intern(backtrace: Backtrace): StackId {
    if (backtrace.incomplete) this.lose('cut-backtrace');
    return this.stackOf(backtrace);
  }

  protected stackOf(backtrace: Backtrace): StackId {
    return this.stacks.tree.intern(backtrace.frames.map(({ key, site }) => this.stacks.idOf(site, key)));
  }

  finish(source: string): ReadCapture<DraftKind> {
    const findings = this.conclude();
    const { kind, pid, program, process, details } = this;
    const { sites, tree } = this.stacks;
    const hash = (this.hash ?? createHash('sha256')).update(this.unhashed).update(kind).update(buildIdsOf(sites));
    return {
      kind,
      source,
      pid,
      program,
      details,
      sites,
      ...findings,
      losses: this.losses.list(),
      notes: this.notes.list(),
      digest: hash.update(process?.key ?? '').digest('hex'),
      tree: tree.build(),
      ...(process && { process }),
    };
  }

  /** The findings, after any last loss among them. */
  protected abstract conclude(): Findings;
}

function foldKeyOf({ kind, size, call, stacks, signal, detector, cause, message }: MemoryError): string {
  // With no stack, only its message tells one abort from another.
  const words = stacks.failure === NO_STACK ? message : undefined;
  return [kind, size, call, stacks.allocation, stacks.free, stacks.failure, signal, detector, cause, words].join();
}

/** The `log` capture of one process, to which any format can add errors. */
export class LogDraft extends CaptureDraft<'log'> {
  /** How many reports of malloc debug have begun. Repeats that were only counted are not among them. */
  reportCount = 0;
  private readonly errorsByKey = new Map<string, { order: number; error: MemoryError }>();
  private last = { order: -1, key: '' };

  constructor(pid: number | null, order: number) {
    super('log', pid, order);
  }

  override get isBlank(): boolean {
    return super.isBlank && this.reportCount === 0;
  }

  /** In the order of their first appearance. */
  get errors(): MemoryError[] {
    return [...this.errorsByKey.values()].sort((a, b) => a.order - b.order).map(({ error }) => error);
  }

  /** The error that began last, or the earlier one that it was folded into. */
  get lastError(): MemoryError | undefined {
    return this.errorsByKey.get(this.last.key)?.error;
  }

  /**
   * Threads finish their findings in any order, so `order` says where this one began. Errors with one `key` fold
   * into the first, which this returns.
   */
  addError(error: MemoryError, order: number, key = foldKeyOf(error)): MemoryError {
    if (order > this.last.order) this.last = { order, key };
    const known = this.errorsByKey.get(key);
    const first = known && known.order < order ? known : { order, error };
    first.error.count = (known?.error.count ?? 0) + error.count;
    this.errorsByKey.set(key, first);
    return first.error;
  }

  /** Takes back reports that `addError` has folded into this error. */
  withdrawError(error: MemoryError, count: number): void {
    const key = foldKeyOf(error);
    if ((this.errorsByKey.get(key)!.error.count -= count) === 0) this.errorsByKey.delete(key);
  }

  protected conclude(): Findings {
    return { bytes: 0, blocks: 0, errors: this.errors, groups: [] };
  }
}

/** Takes the function that hands a dump or a trace to the sink, and calls it when its turn has come. */
export type Place = (deliver: () => void) => void;

/** Hands the captures of all formats to the sink, in the order in which they begin in the text. */
export class Captures {
  /** Log messages so far. A listener counts each of its own, and the count before it is that message's `order`. */
  messages = 0;
  /** Places that have been reserved. */
  places = 0;
  private readonly waiting: { messagesBefore: number; deliver?: () => void }[] = [];
  /** Those that the input states, parents first. */
  readonly processes: ProcessDraft[] = [];
  /** Is told of each fact, since some speak of the log's findings. */
  onFact: ((fact: Fact, origin: Origin) => void) | undefined;
  /** How many drafts belong to no stated process. */
  unclaimedCount = 0;
  private readonly drafts = new Set<CaptureDraft>();
  private readonly running = new Map<PidKey, ProcessDraft>();
  /** Made at the first search, when all lines have been read. */
  private logsByPid: Map<number | null, LogDraft[]> | undefined;

  constructor(
    readonly source: string,
    private readonly sink: CaptureSink,
    private readonly beforeReserving: () => void,
  ) {}

  get isEmpty(): boolean {
    return this.places + this.drafts.size === 0;
  }

  /** For a capture made of records, which begins here. */
  reserve(): Place {
    this.places++;
    this.beforeReserving();
    const place: (typeof this.waiting)[number] = { messagesBefore: this.messages };
    this.waiting.push(place);
    return (deliver) => {
      place.deliver = deliver;
      // What no message precedes need not wait in memory for the end of the log.
      this.deliverBefore(0);
    };
  }

  setRunning(key: PidKey, process: ProcessDraft | undefined): void {
    if (process) this.running.set(key, process);
    else this.running.delete(key);
  }

  /** The stated process that has this pid now. */
  runningAt(origin: Pick<Thread, 'pid' | 'stream'>): ProcessDraft | undefined {
    return this.running.size === 0 ? undefined : this.running.get(pidKey(origin));
  }

  /** For a capture made of log messages. It stays open to other formats until all have ended. */
  add(draft: CaptureDraft, process?: ProcessDraft): void {
    this.discard(draft);
    this.drafts.add(draft);
    if (draft instanceof LogDraft && this.logsByPid) getOrAdd(this.logsByPid, draft.pid, () => []).push(draft);
    draft.process = process;
    if (!process) this.unclaimedCount++;
    else if (draft instanceof LogDraft) Object.assign((process.log = draft), { program: process.program });
    else process.scans.push(draft as CaptureDraft<'unreachable'>);
  }

  discard(draft: CaptureDraft): void {
    if (this.drafts.delete(draft) && !draft.process) this.unclaimedCount--;
  }

  /** The `log` capture of the process that had this pid at message `order`, else its next one. */
  findLog(pid: number | null, order: number): LogDraft | undefined {
    this.logsByPid ??= groupBy(
      [...this.drafts].filter((draft) => draft instanceof LogDraft),
      (log) => log.pid,
    );
    const logs = this.logsByPid.get(pid)?.sort(byOrder);
    return logs?.findLast((draft) => draft.order <= order) ?? logs?.[0];
  }

  deliverAll(): void {
    const drafts = [...this.drafts].sort(byOrder);
    const captures = drafts.map((draft) => draft.finish(this.source));
    for (const group of groupedByProcess(captures.filter(({ process }) => !process))) {
      const program = group.find((capture) => capture.program !== null)?.program ?? null;
      const process = { ...processOf({ ...group[0]!, program }), ending: crashOf(group) };
      for (const capture of group) capture.process = process;
    }
    for (const process of this.processes) this.sink.process?.(process);
    for (const [index, capture] of captures.entries()) {
      this.deliverBefore(drafts[index]!.order);
      this.sink.capture(capture);
    }
    this.deliverBefore(Infinity);
  }

  /** Hands over the reserved captures that began before this message. */
  private deliverBefore(message: number): void {
    for (let next; (next = this.waiting[0])?.deliver && next.messagesBefore <= message;) {
      this.waiting.shift();
      next.deliver();
    }
  }
}

const byOrder = (a: CaptureDraft, b: CaptureDraft) => a.order - b.order;

/** An app can go on after a report of GWP-ASan or MTE. */
function crashOf(captures: ReadCapture[]): ProcessEnding | null {
  const errors = captures.flatMap((capture) => capture.errors);
  const fatal = errors.findLast(({ signal, detector }) => signal && detector !== 'gwp-asan' && detector !== 'mte');
  return fatal ? { how: 'killed', signal: fatal.signal! } : null;
}
