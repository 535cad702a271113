// Follows processes through fork and exec, to find those that were not checked, or not to their end.
import { posix } from 'node:path';
import type { Fact } from '../../model/fact.js';
import { hasLoss, lossOf, type Loss, type LossKind } from '../../model/loss.js';
import type { ProcessEnding } from '../../model/process.js';
import { LogDraft, pidKey, type Captures, type Origin, type PidKey } from '../captures.js';
import type { CaptureSink } from '../format.js';
import { CleanProcesses } from './clean-processes.js';
import { endingOf, ShimProcess } from './shim-process.js';

/** A program that was started, and has not yet said that the shim is in it. */
interface Start {
  program: Fact<'exec' | 'spawn'>;
  starter: ShimProcess;
  /** Its pid is the new program's. */
  origin: Origin;
  ending?: ProcessEnding;
}

/** Null where the process's log is whole, or says itself why it is not. */
function whyNotWhole({ log, evidence, isWhole, isClosed, ending }: ShimProcess, damage: LossKind | null): Loss | null {
  const told = { losses: log?.losses.list() ?? [] };
  if (hasLoss(told, 'unwritten-lines')) return null;
  if (!isWhole) return lossOf(damage ?? 'lost-facts');
  if (!evidence || isClosed || hasLoss(told, 'exit-checks-skipped')) return null;
  return damage && ending?.how !== 'killed' ? lossOf(damage) : lossOf('no-exit-checks', ending ? { ending } : {});
}

/** A scan can be judged or compared without its log, so it must say itself that it missed the program's heap. */
function shareBlindness({ log, scans }: ShimProcess): void {
  const blind = log?.losses.list().filter(({ kind }) => kind === 'own-new' || kind === 'own-malloc') ?? [];
  for (const scan of scans) for (const loss of blind) scan.losses.add(loss);
}

export class ProcessTree {
  private readonly byId = new Map<string, ShimProcess>();
  /** The last to log with each pid, whether it has ended or not. */
  private readonly byPid = new Map<PidKey, ShimProcess>();
  private readonly awaited = new Map<PidKey, Start>();
  private readonly neverCame: Start[] = [];
  private readonly clean: CleanProcesses;

  constructor(
    private readonly captures: Captures,
    private readonly sink: CaptureSink,
  ) {
    this.clean = new CleanProcesses(captures);
  }

  /** False for a fact that has come before. */
  take(fact: Fact, origin: Origin): boolean {
    if (fact.id === undefined) return true;
    const key = pidKey(origin);
    const process = this.byId.get(fact.id) ?? this.begin(fact, origin);
    if (fact.n !== undefined && !process.count(fact.n)) return false;
    // In different pid namespaces, several live processes have one pid.
    if (process.pid === origin.pid) {
      this.byPid.set(key, process);
      this.captures.setRunning(key, process.isListed ? process : undefined);
    }
    switch (fact.fact) {
      case 'exec':
        if (!fact.isInChild) process.close({ how: 'exec' }, fact);
        this.await({ program: fact, starter: process, origin });
        break;
      case 'exec-failed':
        if (process.pid === origin.pid) process.reopen(null);
        this.awaited.delete(key);
        break;
      case 'spawn': {
        const start = { program: fact, starter: process, origin: { ...origin, pid: fact.pid ?? null } };
        // The child can be quicker to log than its parent.
        if (fact.pid === undefined) this.neverCame.push(start);
        else if ((this.byPid.get(pidKey(start.origin))?.startedUs ?? -1) < fact.sinceUs) this.await(start);
        break;
      }
      case 'reaped':
        this.noteEnding({ ...origin, pid: fact.pid }, endingOf(fact));
        break;
      case 'crash':
        process.reopen(endingOf(fact));
        break;
      case 'end':
        process.close(endingOf(fact), fact);
        // A signal can come between the fact of an `exec` and the call.
        this.awaited.delete(key);
        this.captures.setRunning(key, undefined);
        this.settle(process);
        break;
      case 'leak-list':
      case 'scan':
      case 'scan-done':
        process.takeLeakCheck(fact);
        break;
      default:
    }
    return true;
  }

  /** What another process knows of how the one with this pid ended. Its own word counts more. */
  noteEnding(origin: Origin, ending: ProcessEnding): void {
    const known = this.awaited.get(pidKey(origin)) ?? this.byPid.get(pidKey(origin));
    if (known) known.ending ??= ending;
  }

  /** `damage` is why facts are missing, where that is known. Gives the losses that belong to no listed process. */
  finish(damage: LossKind | null): Loss[] {
    const losses: Loss[] = [];
    for (const start of this.awaited.values()) this.giveUpOn(start);
    for (const process of this.byId.values()) {
      const { evidence, isWhole, isClosed, isListed, program, startId } = process;
      if (evidence) evidence.isWhole = isWhole && isClosed;
      const loss = whyNotWhole(process, damage);
      if (loss && isListed) this.logOf(process).losses.add(loss);
      else if (loss && !damage) losses.push(loss);
      shareBlindness(process);
      if (isListed) process.arguments = this.sink.run?.argumentsOf(startId, program!) ?? null;
    }
    const unchecked = this.neverCame.flatMap((start) => this.explain(start, damage, losses));
    for (const process of [...this.byId.values(), ...unchecked]) {
      while (process.parent?.isListed === false) process.parent = process.parent.parent;
      if (process.isListed) this.captures.processes.push(process);
    }
    const count = this.clean.droppedLeaking;
    return count > 0 ? [...losses, lossOf('unkept-leaks', { count })] : losses;
  }

  private begin(fact: Fact, origin: Origin): ShimProcess {
    const process = new ShimProcess(fact.id!, origin.pid, this.captures.source, origin.order);
    this.byId.set(fact.id!, process);
    const start = this.awaited.get(pidKey(origin));
    const original = fact.copyOf === undefined ? undefined : this.byId.get(fact.copyOf);
    if (fact.fact === 'start') {
      process.start(fact);
      process.parent = start?.starter ?? this.byPid.get(pidKey({ ...origin, pid: fact.parentPid })) ?? null;
      if (start) this.settleIfReplaced(start);
    } else {
      process.isForked = true;
      if (original) process.copy(original);
      // Its parent's facts can be in another file.
      if (fact.fact === 'fork') process.list(fact.program, fact.checks);
      if (start) this.giveUpOn(start);
    }
    this.awaited.delete(pidKey(origin));
    return process;
  }

  private await(start: Start): void {
    const earlier = this.awaited.get(pidKey(start.origin));
    if (earlier) this.giveUpOn(earlier);
    this.awaited.set(pidKey(start.origin), start);
  }

  private giveUpOn(start: Start): void {
    this.settleIfReplaced(start);
    if (start.program.path !== undefined) this.neverCame.push(start);
  }

  /** Until now, its `exec` could have failed. */
  private settleIfReplaced({ starter, origin }: Start): void {
    if (starter.pid === origin.pid && starter.ending?.how === 'exec') this.settle(starter);
  }

  private settle(process: ShimProcess): void {
    const { log, guardPages } = process;
    if (log && guardPages) log.details.guardPages = guardPages;
    if (process.isListed) this.clean.settle(process);
  }

  /** Gives a process to a wanted program that the shim did not get into. */
  private explain({ program, starter, origin, ending }: Start, damage: LossKind | null, losses: Loss[]): ShimProcess[] {
    const { path = '', folder, isLeftOut, losesShim } = program;
    const file = this.sink.run?.inspect(path, folder);
    if (isLeftOut) {
      if (file?.startsPrograms !== false) losses.push(lossOf('unseen-children', { detail: path }));
      return [];
    }
    const key = `${program.id!} ${program.n ?? 0}`;
    const process = new ShimProcess(key, origin.pid, this.captures.source, origin.order);
    process.isListed = true;
    process.program = posix.basename(path);
    process.parent = starter;
    process.ending = ending ?? null;
    const obstacle = losesShim ? 'environment' : file?.obstacle;
    const loss = lossOf('shim-not-loaded', { detail: path, ...(obstacle ? { obstacle } : ending && { ending }) });
    this.logOf(process).losses.add(damage && !obstacle ? lossOf(damage) : loss);
    return [process];
  }

  private logOf(process: ShimProcess): LogDraft {
    if (!process.log) this.captures.add(new LogDraft(process.pid, process.order), process);
    return process.log!;
  }
}
