// Builds the captures of unreachable-memory scans.
import { createHash } from 'node:crypto';
import type { BlockGroup } from '../../model/capture.js';
import type { Fact } from '../../model/fact.js';
import { lossOf, type Loss } from '../../model/loss.js';
import { NO_STACK, type Address } from '../../model/stack.js';
import { Backtrace, CaptureDraft, type Amount, type Captures, type Origin, type Watcher } from '../captures.js';
import type { FrameLine } from '../lines/frames.js';
import type { ScanMessage, ScanProblem } from './messages.js';
import { BoundedMap } from './processes.js';

const MAX_CONTENTS_BYTES = 32;

/** One listed leak of a scan, while its lines are coming. */
class ScanLeak {
  readonly backtrace = new Backtrace(false);
  readonly group: Record<'size', number> &
    Required<Omit<BlockGroup, 'allocatedBytes' | 'allocations' | 'zygote' | 'contents' | 'type' | 'preview'>> &
    BlockGroup;

  constructor(size: number, address: Address) {
    this.group = { stack: NO_STACK, size, address, bytes: size, blocks: 1, referencedBytes: 0, referencedBlocks: 0 };
  }

  addSimilar({ bytes, blocks }: Amount): void {
    this.group.bytes += bytes;
    this.group.blocks += blocks;
  }

  addReferenced({ bytes, blocks }: Amount): void {
    this.group.referencedBytes += bytes;
    this.group.referencedBlocks += blocks;
  }

  /** Takes the row that comes next by address. The text after a short row can look like more bytes, and is cut. */
  addRow(address: Address, hex: string): void {
    const { group } = this;
    const known = group.contents ?? '';
    if (BigInt(address) !== BigInt(group.address) + BigInt(known.length / 2)) return;
    group.contents = (known + hex).slice(0, 2 * Math.min(group.size, MAX_CONTENTS_BYTES));
  }
}

/** One pass of libmemunreachable over one process. */
class Scan extends CaptureDraft<'unreachable'> {
  summary: Amount | null = null;
  /** The string form has been seen: its summary, or its word that the scan failed. */
  printed = false;
  /** The first reason given for having no result. */
  failure: string | null = null;
  /** The cause and the fix, where the scanner gave both. */
  explanation: string | null = null;
  readonly leaks: ScanLeak[] = [];
  readonly reachable: (Amount & { backtrace: Backtrace })[] = [];

  constructor(pid: number | null, order: number) {
    super('unreachable', pid, order);
  }

  override get isBlank(): boolean {
    return super.isBlank && this.summary?.blocks === 0 && this.leaks.length === 0;
  }

  whyNoResult(): Loss {
    if (this.explanation !== null) return lossOf('scan-failed', { detail: this.explanation });
    return this.failure === null ? lossOf('scan-unfinished') : lossOf('scan-refused', { detail: this.failure });
  }

  protected conclude() {
    const groups = this.leaks.map(({ group, backtrace }) => ({ ...group, stack: this.intern(backtrace) }));
    // A cut stack among these hides no finding, so it is no loss.
    const reachable = this.reachable.map(({ backtrace, ...amount }) => ({ ...amount, stack: this.stackOf(backtrace) }));
    if (reachable.length > 0) this.details.largestReachable = reachable;
    const sum = (field: 'bytes' | 'blocks' | 'referencedBytes' | 'referencedBlocks') =>
      groups.reduce((total, group) => total + group[field], 0);
    const covered = sum('blocks') + sum('referencedBlocks');
    const { summary } = this;
    if (summary) {
      // On Linux the detector knows its allocator, so there an empty heap is a true one.
      if (this.details.heapBlocks === 0 && !this.details.trigger) this.lose('empty-heap');
      if (covered < summary.blocks || sum('bytes') + sum('referencedBytes') < summary.bytes) {
        this.lose('short-list', { count: Math.max(1, summary.blocks - covered), stated: { count: summary.blocks } });
      }
    } else if (groups.length > 0) {
      this.lose('missing-summary');
    } else {
      this.details.failed = true;
      this.losses.add(this.whyNoResult());
    }
    return { ...(summary ?? { bytes: sum('bytes'), blocks: sum('blocks') }), errors: [], groups };
  }
}

const awaitsResult = (scan: Scan | undefined): scan is Scan =>
  scan !== undefined && scan.summary === null && !scan.printed && scan.leaks.length === 0;

const SCAN_KEY_DIGITS = 16;
/** Far more than the shim logs. */
const MAX_REACHABLE_STACKS = 100;

/** Sorts libmemunreachable's messages into scans. */
export class ScanState {
  private lastScan: Scan | undefined;
  /** By the scanned pid, and by those of the helper processes that log a scan's steps. */
  private readonly latestScans = new BoundedMap<number | null, Scan>();
  /** By thread: the scan that it began last. The shim logs all of a scan from one thread, and two can overlap. */
  private readonly begun = new BoundedMap<string, Scan>();
  /** By thread: the scan that it is listing, and the leak or the reachable stack that it has got to. */
  private readonly listings = new BoundedMap<string, { scan: Scan; leak: ScanLeak | null; reachable?: Backtrace }>();
  /** The latest `MEMINFO in pid` heading, which names the process for the scan under it. */
  private heading: { threadKey: string; pid: number; program: string } | null = null;

  /** Of the latest leak listed. */
  private lastLister: Origin | null = null;

  constructor(
    private readonly captures: Captures,
    private readonly watcher: Watcher,
  ) {}

  take(message: ScanMessage, origin: Origin): void {
    const listing = this.listings.get(origin.threadKey);
    switch (message.type) {
      case 'scan-process':
        this.heading = { ...message, threadKey: origin.threadKey };
        this.listings.delete(origin.threadKey);
        return;
      case 'scan-step': {
        const known = this.latestScans.get(message.pid);
        const scan = !message.first && awaitsResult(known) ? known : this.begin(message.pid, origin);
        this.latestScans.set(origin.pid, scan);
        scan.record(origin);
        return;
      }
      case 'scan-summary':
        this.takeSummary(message.unreachable, message.heap, origin);
        return;
      case 'scan-problem':
        this.takeProblem(message, origin);
        return;
      case 'scan-leak': {
        const scan = listing?.scan ?? this.unlistedScan(origin);
        const leak = new ScanLeak(message.size, message.address);
        scan.leaks.push(leak);
        scan.record(origin);
        this.listings.set(origin.threadKey, { scan, leak });
        this.lastLister = origin;
        return;
      }
      case 'scan-abi':
        if (listing) listing.scan.details.abi ??= message.abi;
        break;
      case 'scan-similar':
        listing?.leak?.addSimilar(message.amount);
        break;
      case 'scan-referenced':
        listing?.leak?.addReferenced(message.amount);
        break;
      case 'scan-row':
        listing?.leak?.addRow(message.address, message.hex);
        break;
      case 'scan-contents':
    }
    listing?.scan.record(origin);
  }

  /** Returns the scan's key. */
  takeStart({ program, trigger }: Fact<'scan'>, origin: Origin): string {
    const known = this.begun.get(origin.threadKey);
    const fits = awaitsResult(known) && known.failure === null && !known.details.trigger;
    const scan = fits ? known : this.begin(origin.pid, origin);
    const scanKey = createHash('sha256').update(origin.raw).digest('hex').slice(0, SCAN_KEY_DIGITS);
    scan.program = program;
    Object.assign(scan.details, { trigger, scanKey });
    scan.record(origin);
    this.captures.add(scan, this.captures.runningAt(origin));
    return scanKey;
  }

  takeFact(fact: Fact<'scan-failed' | 'scan-done' | 'reachable'>, origin: Origin): void {
    let scan = this.shimScanOf(origin);
    // Two processes in different pid namespaces can have one pid, and scan at the same time.
    const last = this.captures.runningAt(origin)?.scans.at(-1);
    if (last instanceof Scan && scan?.process !== last.process) this.begun.set(origin.threadKey, (scan = last));
    if (fact.fact === 'scan-failed') {
      if (!awaitsResult(scan) || scan.failure !== null) scan = this.begin(origin.pid, origin);
      scan.failure = scan.explanation = fact.cause;
      this.showFailure(scan);
    } else if (scan && fact.fact === 'scan-done') {
      const { usableSizesOf, sleepingThreads, runningThreads } = fact;
      if (usableSizesOf) scan.details.usableSizesOf = usableSizesOf;
      if (sleepingThreads) scan.lose('sleeping-threads', { count: sleepingThreads });
      if (runningThreads) scan.lose('running-threads', { count: runningThreads });
    } else if (scan && fact.fact === 'reachable') {
      const { bytes, blocks } = fact;
      const backtrace = new Backtrace(true);
      if (scan.reachable.length < MAX_REACHABLE_STACKS) scan.reachable.push({ bytes, blocks, backtrace });
      this.listings.set(origin.threadKey, { scan, leak: null, reachable: backtrace });
    }
    scan?.record(origin);
  }

  /** The thread has logged the last line of its process. */
  forget({ pid, threadKey }: Origin): void {
    this.latestScans.delete(pid);
    this.begun.delete(threadKey);
    this.listings.delete(threadKey);
  }

  /** False if the thread is not listing a leak. */
  takeFrame(frame: FrameLine, origin: Origin): boolean {
    const listing = this.listings.get(origin.threadKey);
    if (!listing || !(listing.leak?.backtrace ?? listing.reachable)?.accept(frame)) return false;
    listing.scan.record(origin);
    return true;
  }

  /** False if the thread is not listing a leak. */
  takeCutLine({ threadKey }: Origin): boolean {
    const listing = this.listings.get(threadKey);
    if (listing?.leak) listing.scan.lose('cut-line');
    return Boolean(listing?.leak);
  }

  /** logd has folded copies of this thread's last message. False if that was no part of a leak. */
  takeRepeat({ pid, tid }: Origin): boolean {
    const { lastLister } = this;
    const listing = lastLister?.pid === pid && lastLister.tid === tid ? this.listings.get(lastLister.threadKey) : null;
    if (listing?.leak) listing.scan.lose('folded-lines');
    return Boolean(listing?.leak);
  }

  /** Ends the leak that a thread is listing. */
  close({ threadKey }: Origin): void {
    const listing = this.listings.get(threadKey);
    if (!listing) return;
    listing.leak = null;
    delete listing.reachable;
  }

  private takeSummary(unreachable: Amount, heap: Amount | null, origin: Origin): void {
    const { pid, program } = this.subjectOf(origin);
    const known = this.shimScanOf(origin) ?? this.latestScans.get(pid);
    // A scan logs its summary itself, and then its caller may print the string form of the same result.
    const repeats =
      heap === null &&
      known?.summary?.bytes === unreachable.bytes &&
      known.summary.blocks === unreachable.blocks &&
      !known.printed &&
      known.leaks.length === 0;
    const scan = repeats || (awaitsResult(known) && known.failure === null) ? known : this.begin(pid, origin);
    scan.summary = unreachable;
    scan.printed = heap === null;
    scan.program ??= program;
    if (heap) Object.assign(scan.details, { heapBytes: heap.bytes, heapBlocks: heap.blocks });
    scan.record(origin);
    this.listings.set(origin.threadKey, { scan, leak: null });
    if (!repeats) this.watcher?.({ type: 'scan', pid: scan.pid, program: scan.program, ...unreachable });
  }

  private showFailure(scan: Scan): void {
    this.watcher?.({ type: 'loss', pid: scan.pid, program: scan.program, loss: scan.whyNoResult() });
  }

  private takeProblem({ text, pid: namedPid, effect, ambiguous }: ScanProblem, origin: Origin): void {
    const { pid, program } = effect === 'verdict' ? this.subjectOf(origin) : { pid: namedPid, program: null };
    const isOwn = !ambiguous || origin.tag === 'libmemunreachable';
    const shimScan = this.shimScanOf(origin);
    let scan = shimScan ?? this.latestScans.get(pid ?? origin.pid);
    // A helper process can fail before it has named the process that it scans.
    if (!scan && isOwn && pid === null) scan = this.lastScan;
    if (!isOwn && origin.tag !== null) return;
    if (shimScan && effect === 'gap') scan = shimScan;
    else if (!awaitsResult(scan)) {
      if (!isOwn && namedPid === null) return;
      scan = this.begin(pid ?? origin.pid, origin);
    }
    scan.program ??= program;
    if (effect === 'gap') scan.lose('skipped-pages', { detail: text });
    else if (scan.failure === null) {
      scan.failure = text;
      this.showFailure(scan);
    }
    scan.printed = effect === 'verdict';
    scan.record(origin);
  }

  /** For a leak from a thread that has printed no summary. */
  private unlistedScan(origin: Origin): Scan {
    const { pid, program } = this.subjectOf(origin);
    const known = this.latestScans.get(pid);
    const scan = known?.leaks.length === 0 && known.summary?.blocks ? known : this.begin(pid, origin);
    scan.program ??= program;
    return scan;
  }

  private shimScanOf({ threadKey }: Origin): Scan | undefined {
    const scan = this.begun.get(threadKey);
    return scan?.details.trigger ? scan : undefined;
  }

  private subjectOf(origin: Origin): { pid: number | null; program: string | null } {
    const { heading } = this;
    if (heading?.threadKey !== origin.threadKey) return { pid: origin.pid, program: null };
    this.heading = null;
    return heading;
  }

  private begin(pid: number | null, origin: Origin): Scan {
    const scan = new Scan(pid, origin.order);
    this.captures.add((this.lastScan = scan));
    this.latestScans.set(pid, scan);
    this.begun.set(origin.threadKey, scan);
    return scan;
  }
}
