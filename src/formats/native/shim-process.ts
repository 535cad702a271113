// What one process has stated, and whether any of it is missing.
import type { Fact, Totals, WaitStatus } from '../../model/fact.js';
import { signalName, type Evidence, type GuardPageCoverage, type ProcessEnding } from '../../model/process.js';
import type { CaptureDraft, LogDraft, ProcessDraft } from '../captures.js';

export const endingOf = ({ status = 0, signal }: WaitStatus): ProcessEnding =>
  signal === undefined ? { how: 'exited', status } : { how: 'killed', signal: signalName(signal) };

/** Threads write their facts nearly in order, so a wider gap is never filled. */
const MAX_AWAITED_FACTS = 1000;

export class ShimProcess implements ProcessDraft {
  parent: ShimProcess | null = null;
  program: string | null = null;
  executable: string | null = null;
  arguments: string[] | null = null;
  ending: ProcessEnding | null = null;
  guardPages: GuardPageCoverage | null = null;
  /** Null in a program that `--program` leaves out, or in which the shim stayed off. */
  evidence: Evidence | null = null;
  log: LogDraft | undefined;
  scans: CaptureDraft<'unreachable'>[] = [];

  /** It gets a row in the store. */
  isListed = false;
  isForked = false;
  /** It has made its last checks, at its end or before an `exec`. */
  isClosed = false;
  startedUs = 0;
  /** The id under which its program started, before any fork. */
  startId = '';
  private lastNumber = 0;
  private awaited: Set<number> | undefined;
  private hasLostFacts = false;
  private isScanningAtExit = false;

  constructor(
    readonly key: string | null,
    readonly pid: number | null,
    readonly source: string,
    readonly order: number,
  ) {}

  get isWhole(): boolean {
    return !this.hasLostFacts && !this.awaited?.size;
  }

  /** False for a fact that has come before, as in a log that was saved twice. */
  count(number: number): boolean {
    if (number <= this.lastNumber) return this.awaited?.delete(number) ?? false;
    if (number - this.lastNumber > MAX_AWAITED_FACTS) this.hasLostFacts = true;
    else while (++this.lastNumber < number) (this.awaited ??= new Set()).add(this.lastNumber);
    this.lastNumber = number;
    return true;
  }

  list(program: string | null, checks: Evidence['checks'] | undefined): void {
    this.isListed = true;
    this.program = program;
    if (checks) this.evidence = { checks, isWhole: false, leakedBlocks: null };
  }

  start({ id, program, executable, timeUs, checks }: Fact<'start'>): void {
    this.list(program, checks);
    this.executable = executable ?? null;
    this.startedUs = timeUs;
    this.startId = id!;
  }

  /** A forked copy goes on with the program and the checks of its parent. */
  copy(parent: ShimProcess): void {
    this.parent = parent;
    this.executable = parent.executable;
    this.startId = parent.startId;
    if (parent.evidence) this.list(parent.program, parent.evidence.checks);
  }

  /** A scan at exit comes after the list of `leak_track`, and overrules it. */
  takeLeakCheck(fact: Fact<'leak-list' | 'scan' | 'scan-done'>): void {
    if (fact.fact === 'scan') this.isScanningAtExit = fact.trigger === 'exit';
    if (this.evidence && (this.isScanningAtExit || fact.fact === 'leak-list'))
      this.evidence.leakedBlocks = fact.fact === 'scan' ? null : fact.blocks;
  }

  close(ending: ProcessEnding, { errors = 0, guardPages }: Totals): void {
    this.isClosed = true;
    this.ending = ending;
    this.guardPages = guardPages ?? null;
    if (errors > (this.log?.reportCount ?? 0)) this.hasLostFacts = true;
  }

  /** Its `exec` has failed, or it has crashed, perhaps after its last checks. */
  reopen(ending: ProcessEnding | null): void {
    this.isClosed = false;
    this.ending = ending;
  }
}
