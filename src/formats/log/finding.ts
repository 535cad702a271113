import { byRole, NO_CRASH_FACTS, type DamagedByte, type MemoryError, type StackRole } from '../../model/capture.js';
import type { ErrorReport } from '../../model/report.js';
import { framesOfSite, NO_STACK, type Address } from '../../model/stack.js';
import { Backtrace, type Watcher } from '../captures.js';
import type { FrameLine } from '../lines/frames.js';
import type { ErrorHeadline, LeakHeadline } from './malloc-messages.js';
import type { ProcessLog } from './processes.js';

/** A write after free can damage megabytes, and each byte gets a line. */
const MAX_DAMAGED_BYTES = 4096;

type Backtraces = Map<StackRole, Backtrace>;

const LIBC = /(?:^|\/)libc(?:-[\d.]+)?\.so[\d.]*$/;

/**
 * What the reports of one bug share, where the shim caught it as it happened. The size of the block is left out, and so
 * are the frames inside libc: one call of `printf` or `memcpy` can fault at many instructions.
 */
function bugKeyOf({ kind, call, mismatch, stacks }: MemoryError, { frames }: Backtrace): string {
  const caller = frames.findIndex(({ site }) => !LIBC.test(site.library ?? ''));
  const path = frames.slice(Math.max(0, caller)).map(({ key }) => key);
  return ['caught', kind, call, mismatch?.allocatedBy, stacks.allocation, stacks.free, ...path].join();
}

/** One error finding or one leak, from its headline to its last frame. */
export class Finding {
  /** A legacy release prints all its headlines on one block first, and then the stacks that they share. */
  earlier: Finding | null = null;
  /** The thread's report just before this one, if that was of `malloc_usable_size`. */
  sizeQuery: Finding | null = null;
  private stored: MemoryError | null = null;
  private legacy: boolean;
  private hasBody = false;
  private count = 1;
  private isShown = false;
  private readonly damagedBytes: DamagedByte[] = [];
  private moreDamagedBytes = 0;
  private readonly backtraces = new Map<StackRole, Backtrace>();
  private current: Backtrace | null = null;

  constructor(
    readonly log: ProcessLog,
    private readonly headline: ErrorHeadline | LeakHeadline,
    private readonly order: number,
    private readonly openedByBanner: boolean,
    private readonly watcher: Watcher,
  ) {
    this.legacy = headline.type === 'error' ? headline.legacy : headline.index === null;
  }

  get isError(): boolean {
    return this.headline.type === 'error';
  }

  get isSizeQuery(): boolean {
    return this.headline.type === 'error' && this.headline.call === 'malloc_usable_size';
  }

  mayShareStacksWith(next: ErrorHeadline): boolean {
    const { headline } = this;
    if (this.hasBody || this.earlier?.earlier || headline.type !== 'error') return false;
    return headline.address === next.address && headline.kind !== next.kind;
  }

  /** A legacy release prints a banner before each backtrace; a later one, around each error finding. */
  continuesAfterBanner(): boolean {
    if (this.current) return this.legacy && this.current.frames.length === 0;
    const { headline } = this;
    return headline.type === 'leak' || (this.legacy && headline.kind === 'unknown-pointer');
  }

  /** A legacy `REAR GUARD MISMATCH`, counted from the start of the guard. */
  addMismatch({ from, to }: { from: number; to: number }): void {
    this.legacy = true;
    for (let at = from; at < to; at++) {
      if (!this.keep({ offset: (this.headline.size ?? 0) + at, value: null, expected: null })) return;
    }
  }

  // Each `accept` gives false for a line that cannot be part of this finding.

  acceptByte(byte: DamagedByte): boolean {
    if (this.headline.type === 'leak' || this.current) return false;
    this.hasBody = true;
    if (!this.keep(byte)) this.moreDamagedBytes++;
    return true;
  }

  acceptMoreDamage(bytes: number): boolean {
    if (this.damagedBytes.length === 0 || this.current) return false;
    this.moreDamagedBytes += bytes;
    return true;
  }

  acceptSize(size: number): boolean {
    if (this.headline.size !== null) return false;
    this.headline.size = size;
    return true;
  }

  acceptHeading(role: StackRole, legacy: boolean): boolean {
    if (this.backtraces.has(role) || (this.headline.type === 'leak' && role !== 'allocation')) return false;
    this.legacy ||= legacy;
    this.begin(role, true);
    return true;
  }

  acceptFrame(frame: FrameLine): boolean {
    return (this.current ?? this.begin(this.unlabelledRole(), false)).accept(frame);
  }

  /** logd has folded copies of the last line. False if they cannot be accounted for. */
  acceptRepeat(copies: number): boolean {
    if (this.current) return this.current.repeatLast(copies);
    if (this.hasBody || !this.isError) return false;
    this.count += copies;
    return true;
  }

  /** The process says that it has no frames to print, so none are lost. */
  expectNoFrames(): void {
    if (this.current?.frames.length === 0) this.current = new Backtrace(false);
  }

  close(byBanner: boolean): void {
    const { log, headline, current } = this;
    const lacksFrames = current?.announced && current.frames.length === 0 && !(byBanner && this.openedByBanner);
    const lacksBanner = headline.type === 'error' && this.openedByBanner && !byBanner && !this.legacy;
    if (lacksFrames || lacksBanner) log.lose('cut-report');
    if (this.legacy) log.details.version = 'legacy';
    this.show();
    this.store(this.backtraces);
  }

  /** Tells the watcher of an error as it stands, once. */
  show(backtraces = this.backtraces): void {
    const { headline, watcher, log } = this;
    if (!watcher || this.isShown || headline.type === 'leak' || this.repeatedQuery()) return;
    this.isShown = true;
    this.earlier?.show(this.stacksForEarlier(backtraces));
    const framesOf = (role: StackRole) => backtraces.get(role)?.frames.flatMap(({ site }) => framesOfSite(site)) ?? [];
    const error: ErrorReport = { ...NO_CRASH_FACTS, ...this.errorOf(headline, backtraces, framesOf) };
    watcher({ type: 'error', pid: log.pid, program: log.program, error: structuredClone(error) });
  }

  private store(backtraces: Backtraces): void {
    const { log, headline } = this;
    const stackOf = (role: StackRole) => {
      const backtrace = backtraces.get(role);
      return backtrace ? log.intern(backtrace) : NO_STACK;
    };
    if (headline.type === 'leak') {
      log.addLeak(headline, stackOf('allocation'));
      return;
    }
    this.earlier?.store(this.stacksForEarlier(backtraces));
    const query = this.repeatedQuery();
    if (query?.stored) log.withdrawError(query.stored, query.count);
    this.addError(this.errorOf(headline, backtraces, stackOf), headline.address, backtraces.get('failure'));
  }

  /**
   * Under `record_allocs`, `free` and `realloc` first ask for the block's size, and a bad pointer is reported for both.
   * A call of `malloc_usable_size` that the program makes itself has another return address.
   */
  private repeatedQuery(): Finding | null {
    const { sizeQuery: query, headline } = this;
    if (!query || query.log !== this.log || query.headline.address !== headline.address) return null;
    const [before, now] = [query, this].map(({ backtraces }) =>
      backtraces
        .get('failure')
        ?.frames.map(({ key }) => key)
        .join(),
    );
    return now && now === before ? query : null;
  }

  private addError(error: MemoryError, address: Address, failure: Backtrace | undefined): void {
    const { log, order } = this;
    const isCaught = error.detector !== undefined;
    const place = [error.address, error.offset, ...(failure?.frames.slice(1).map(({ key }) => key) ?? [])].join();
    // `count++` reads and then writes. It is one bug, and the write's kind is the one that rules name.
    const read = error.access === 'write' && log.lastCaughtRead?.place === place ? log.lastCaughtRead.report : null;
    const key = isCaught && failure?.frames.length ? bugKeyOf(error, failure) : undefined;
    const kept = read?.error
      ? Object.assign(read.error, error, { count: read.error.count })
      : log.addError(error, order, key);
    if (read) read.error = null;
    if (this.isSizeQuery && key === undefined) this.stored = kept;
    const report = log.noteReport(address, kept);
    if (error.access === 'read') log.lastCaughtRead = { place, report };
  }

  private stacksForEarlier(backtraces: Backtraces): Backtraces {
    return this.legacy || backtraces !== this.backtraces ? backtraces : this.earlier!.backtraces;
  }

  private errorOf<Stack>(headline: ErrorHeadline, backtraces: Backtraces, stackOf: (role: StackRole) => Stack) {
    const { count, damagedBytes, moreDamagedBytes } = this;
    const { address, size, call } = headline;
    // With no header to hold a tag, only the original free tells a double free from a wild pointer.
    const wasFreed = backtraces.has('free') && (headline.kind === 'unknown-pointer' || headline.kind === 'invalid-tag');
    const kind = wasFreed ? 'freed-pointer' : headline.kind;

    const more = moreDamagedBytes > 0 && { moreDamagedBytes };
    const caught = headline.caught && { ...headline.caught, detector: 'malloc-debug' as const };
    return { kind, address, size, call, count, damagedBytes, ...more, ...caught, stacks: byRole(stackOf) };
  }

  private unlabelledRole(): StackRole {
    if (this.headline.type === 'leak') return 'allocation';
    return this.headline.kind === 'write-after-free' && !this.headline.caught ? 'free' : 'failure';
  }

  private begin(role: StackRole, announced: boolean): Backtrace {
    this.hasBody = true;
    this.current = new Backtrace(announced);
    this.backtraces.set(role, this.current);
    return this.current;
  }

  private keep(byte: DamagedByte): boolean {
    const hasRoom = this.damagedBytes.length < MAX_DAMAGED_BYTES;
    if (hasRoom) this.damagedBytes.push(byte);
    else this.log.notes.add(`Only the first ${MAX_DAMAGED_BYTES} damaged bytes of a report are kept.`);
    return hasRoom;
  }
}
