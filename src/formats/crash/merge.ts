// Makes one error of all the reports of one crash, and adds it to its process's capture.
import { agree, byRole, NO_HEADING, type MemoryError, type StackRole } from '../../model/capture.js';
import { NO_STACK } from '../../model/stack.js';
import { LogDraft, type Backtrace, type Captures } from '../captures.js';
import { classifyStack } from './aborts.js';
import { stacksAgree, type Classification, type CrashReport } from './report.js';

/** After these, dlmalloc can die by a write to 0xdeadbaad. */
const DLMALLOC_MESSAGE = /^(?:invalid address or address of corrupt block|heap corruption detected by) /;
/** How many of a process's crashes a report is compared with. It has several only where errors are recoverable. */
const MAX_COMPARED = 256;

/** How many crashes back a report with no pid looks for its thread. */
const MAX_NEIGHBOURS = 8;
/** Threads that fault at once log within this time. */
const SAME_MOMENT_MS = 5000;

const isSignalReport = ({ type }: CrashReport) => type === 'tombstone' || type === 'fatal-signal';

/** Whether a detector's own report can have led to this signal. */
function ledTo(report: CrashReport, { facts: { signal, faultAddress } }: CrashReport): boolean {
  if (report.type === 'gwp-asan') return agree(report.facts.faultAddress, faultAddress) || signal === 'SIGSEGV';
  if (signal === 'SIGSEGV' && DLMALLOC_MESSAGE.test(report.facts.message ?? '')) return true;
  return [undefined, 'SIGABRT', 'SIGTRAP', report.facts.signal].includes(signal);
}

function mayTellOfOneCrash(a: CrashReport, b: CrashReport): boolean {
  if (!agree(a.pid, b.pid) || !agree(a.tid, b.tid)) return false;
  // ASan can be told to report an abort, whose message stands above its report.
  if (a.type === 'abort-line' && b.type === 'sanitizer' && b.facts.signal === 'SIGABRT') return true;
  // fdsan names itself in the log, and not in the abort message.
  const [first = '', second = ''] = [a, b].map(({ facts }) => facts.message?.replace(/^fdsan: /, ''));
  if (!first.startsWith(second) && !second.startsWith(first)) return false;
  if (isSignalReport(a) !== isSignalReport(b)) return isSignalReport(a) ? ledTo(b, a) : ledTo(a, b);
  if (!agree(a.facts.signal, b.facts.signal)) return false;
  if (a.type !== b.type) return isSignalReport(a);
  // The headline has the pid and the pc. One copy can be symbolized, and then has other frames.
  if (a.type === 'sanitizer' && first === second && first.includes('pc 0x')) return true;
  return agree(a.facts.faultAddress, b.facts.faultAddress) && stacksAgree(a.stacks.failure, b.stacks.failure);
}

/** The more a report tells of the cause, the higher. */
function rankOf({ type, classification }: CrashReport): number {
  if (type === 'sanitizer' || type === 'gwp-asan') return 3;
  return type === 'tombstone' ? 2 : classification ? 1 : 0;
}

const hasLines = ({ type, stacks }: CrashReport) =>
  type === 'tombstone' && stacks.failure?.frames.some(({ site }) => site.frames) === true;

/** ndk-stack's copy of a tombstone has its files and lines. */
const bestFirst = (a: CrashReport, b: CrashReport) =>
  rankOf(b) - rankOf(a) ||
  b.frameCount - a.frameCount ||
  +a.isIncomplete - +b.isIncomplete ||
  +hasLines(b) - +hasLines(a);

const DEBUG_LIBRARY = /(?:^|\/)libc_malloc_debug\.so(?: |$)/;
const SHIM = /(?:^|\/)libmdtool_shim\.so$/;
const LIBC = /(?:^|\/)(?:libc|libpthread|ld-musl)[.-][^/]*$/;

/** The reports of one crash. */
export class Crash {
  /** The best first. */
  private readonly reports: CrashReport[];
  readonly order: number;
  readonly stream: string;

  constructor(first: CrashReport) {
    this.reports = [first];
    ({ order: this.order, stream: this.stream } = first.origin);
  }

  get pid(): number | null {
    return this.best(({ pid }) => pid) ?? null;
  }

  get tid(): number | null {
    return this.best(({ tid }) => tid) ?? null;
  }

  get program(): string | null {
    return this.best(({ program }) => program) ?? null;
  }

  /** LSan aborts once it has listed its leaks, which are the finding. */
  get isForLeaks(): boolean {
    return this.reports.some(({ facts }) => facts.message?.includes('ERROR: LeakSanitizer'));
  }

  /** Of threads that fault at once, each logs `Fatal signal`, and only one gets the tombstone. */
  isSideOf(other: Crash): boolean {
    if (this.tid === other.tid || this.reports.some(({ type }) => type !== 'fatal-signal')) return false;
    const { time } = this.reports[0]!.origin;
    const isNear = ({ origin }: CrashReport) => Math.abs((origin.time ?? NaN) - (time ?? NaN)) <= SAME_MOMENT_MS;
    return other.reports.some(({ type }) => type === 'tombstone') && other.reports.some(isNear);
  }

  /** `abort_on_error`: malloc debug or the shim called `abort`. */
  get isAbortOnError(): boolean {
    const { signal, message, kind } = this.errorWith(() => null);
    if (signal !== 'SIGABRT' || message !== undefined || kind !== 'crash') return false;
    const libraries = this.stackOf('failure')?.frames.map(({ site }) => site.library ?? '') ?? [];
    // The shim also lies on top of a stack, as its handler, and under a thread's first function.
    const caller = libraries.slice(libraries.findIndex((path) => LIBC.test(path)) + 1).find((path) => !LIBC.test(path));
    return libraries.some((path) => DEBUG_LIBRARY.test(path)) || SHIM.test(caller ?? '');
  }

  /** False if the report is of another crash. */
  take(report: CrashReport): boolean {
    const { reports } = this;
    if (!reports.every((known) => mayTellOfOneCrash(known, report))) return false;
    // With no pid, a second report of one type is a copy only if it is a tombstone's, or names the same pointer.
    if ((report.pid === null || this.pid === null) && reports.some(({ type }) => type === report.type)) {
      if (this.pid === null && report.pid === null) return false;
      // Or its signal line was pasted without the prefix that the other lines have.
      const isOtherHalf = reports.some(({ facts }) => facts.signal) !== (report.facts.signal !== undefined);
      if (
        report.classification?.address === undefined &&
        report.frameCount === 0 &&
        !(isOtherHalf && report.type === 'tombstone')
      )
        return false;
    }
    const twin = reports.findIndex((known) => known.type === report.type);
    reports.push(report);
    reports.sort(bestFirst);
    // Two copies of each type are enough to fill each other's gaps.
    const copies = twin < 0 ? [] : reports.filter(({ type }) => type === report.type);
    if (copies.length > 2) reports.splice(reports.indexOf(copies[2]!), 1);
    return true;
  }

  stackOf(role: StackRole): Backtrace | undefined {
    return this.best((report) => {
      const stack = report.stackOf(role);
      return stack?.frames.length ? stack : undefined;
    });
  }

  errorWith<Stack>(
    stackOf: (role: StackRole) => Stack,
  ): Omit<MemoryError, 'stacks'> & Record<'stacks', Record<StackRole, Stack>> {
    const facts: CrashReport['facts'] = {};
    for (const report of this.reports.toReversed()) Object.assign(facts, report.facts);
    const classification = this.classify(facts);
    const { address = facts.faultAddress ?? '0x0', size = null, call = null } = classification;

    return { ...facts, ...classification, address, size, call, count: 1, damagedBytes: [], stacks: byRole(stackOf) };
  }

  /** `reported`: the error of malloc debug that this crash only ends. */
  addTo(log: LogDraft, reported: MemoryError | undefined): void {
    const { reports } = this;
    const intern = (role: StackRole) => {
      const stack = this.stackOf(role);
      return stack ? log.intern(stack) : NO_STACK;
    };
    const tombstone = reports.find(({ type }) => type === 'tombstone');
    log.program = tombstone?.program ?? log.program ?? this.program;
    Object.assign(log.details, ...reports.map(({ details }) => details).reverse());
    for (const report of reports.filter((each, at) => reports.findIndex(({ type }) => type === each.type) === at))
      for (const line of report.lines) log.record(line);
    if (reported) {
      Object.assign(reported, { signal: 'SIGABRT', detector: 'malloc-debug' });
      if (reported.stacks.failure === NO_STACK) reported.stacks.failure = intern('failure');
      return;
    }
    const error: MemoryError = this.errorWith(intern);
    if (this.isAbortOnError) Object.assign(error, { detector: 'malloc-debug', cause: 'abort_on_error' });
    if (error.detector === 'malloc-debug') delete log.details.onlyCrashed;
    log.addError(error, this.order);
    if (error.cause !== NO_HEADING) delete log.details.onlyStacks;
    const { isIncomplete, hasFailedToUnwind, otherCauses } = reports[0]!;
    if (hasFailedToUnwind) log.lose('no-unwind');
    else if (isIncomplete || (tombstone && error.stacks.failure === NO_STACK)) log.lose('cut-report');
    else if (error.stacks.failure === NO_STACK && reports.some(isSignalReport)) log.lose('missing-tombstone');
    if (otherCauses > 0) log.lose('other-causes', { count: otherCauses });
  }

  private classify({ message }: CrashReport['facts']): Classification {
    const functions = () => this.stackOf('failure')?.frames.map(({ site }) => site.function ?? '') ?? [];
    const heapError =
      this.best(({ classification }) => (classification?.kind === 'crash' ? null : classification)) ??
      (message === undefined ? classifyStack(functions()) : null);
    if (heapError) return heapError;
    if (this.reports.every(({ isBare }) => isBare)) return { kind: 'crash', cause: NO_HEADING };
    const sender = this.best((report) => report.sender);
    if (sender !== undefined && sender !== this.pid) return { kind: 'crash', cause: `sent by pid ${sender}` };
    return this.best(({ classification }) => classification) ?? { kind: 'crash' };
  }

  private best<Value>(valueOf: (report: CrashReport) => Value | null | undefined): Value | undefined {
    for (const report of this.reports) {
      const value = valueOf(report);
      if (value !== null && value !== undefined) return value;
    }
    return undefined;
  }
}

const processKey = (stream: string, pid: number | null) => `${stream} ${pid ?? ''}`;

/** `reports` are in the order in which they begin. */
export function crashesOf(reports: CrashReport[]): Crash[] {
  const crashes: Crash[] = [];
  const byProcess = new Map<string, Crash[]>();
  const hasTombstone = new Set<string>();
  for (const report of reports) {
    const { pid, tid, origin, type, facts } = report;
    const key = processKey(origin.stream, pid);
    const known = byProcess.get(key) ?? [];
    // With no pid, a report can only belong with the last crash, or with a recent one of its thread.
    const neighbours = crashes
      .slice(-MAX_NEIGHBOURS)
      .filter((each) => pid === null || each.pid === null)
      .filter((each) => each === crashes.at(-1) || (tid !== null && each.tid === tid));
    let crash = [...neighbours, ...known.slice(-MAX_COMPARED)].findLast((each) => each.take(report));
    // Another thread of a tombstone file, in a paste that lost the row between them.
    if (!crash && type === 'tombstone' && facts.signal === undefined && hasTombstone.has(key)) continue;
    if (!crash) crashes.push((crash = new Crash(report)));
    if (pid === null) continue;
    if (type === 'tombstone') hasTombstone.add(key);
    if (!known.includes(crash)) known.push(crash);
    byProcess.set(key, known);
  }
  const siblingsOf = ({ stream, pid }: Crash) => byProcess.get(processKey(stream, pid))?.slice(-MAX_COMPARED) ?? [];
  return crashes.filter((crash) => !crash.isForLeaks && !siblingsOf(crash).some((other) => crash.isSideOf(other)));
}

/** `followsReport`: whether the dying thread wrote its process's last malloc debug report. */
export function addCrashes(crashes: Crash[], captures: Captures, followsReport: (crash: Crash) => boolean): void {
  const ownLogs = new Map<string, LogDraft>();
  // Looked up before any is added, so that one crash's capture does not pass for malloc debug's.
  const found = crashes.map((crash) => {
    const log = captures.findLog(crash.pid, crash.order);
    if (!crash.isAbortOnError || !followsReport(crash)) return { crash, log };
    // A log's format can hide the pid that the tombstone names.
    const reporter = log ?? captures.findLog(null, crash.order);
    return reporter?.lastError ? { crash, log: reporter, reported: reporter.lastError } : { crash, log };
  });
  for (const { crash, log: known, reported } of found) {
    const key = processKey(crash.stream, crash.pid);
    let log = known ?? ownLogs.get(key);
    // The pid can have gone to another program. A `Fatal signal` line has only the end of a name.
    const names = [log?.program ?? '', crash.program ?? ''] as const;
    if (!log || (!known && !names[0].includes(names[1]) && !names[1].includes(names[0]))) {
      captures.add((log = new LogDraft(crash.pid, crash.order)));
      Object.assign(log.details, { onlyCrashed: true, onlyStacks: true });
      ownLogs.set(key, log);
    }
    log.order = Math.min(log.order, crash.order);
    crash.addTo(log, reported);
  }
}
