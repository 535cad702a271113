// What the evidence shows: for what each process was checked, and which capture decides what it leaked.
// A process starts with nothing checked, and gains each check by a positive fact.
import { getOrAdd } from '../base/collections.js';
import {
  detailsOf,
  profileOf,
  type CaptureId,
  type CaptureIds,
  type CaptureSummary,
  type Kinded,
} from '../model/capture.js';
import { hasLoss, mayHideFindings, type Loss } from '../model/loss.js';
import {
  CHECKS,
  processOf,
  type Check,
  type Checked,
  type Process,
  type ProcessId,
  type ProcessReport,
} from '../model/process.js';
import type { CaptureHead } from '../model/report.js';

type Judged = CaptureSummary & CaptureIds;

/** What is known of the inputs besides their captures. */
export interface Context {
  /** Those of the captures, and those that have none. */
  processes: Process[];
  /** What belongs to no capture. */
  losses: Loss[];
  /** The captures of each text, in their order there. */
  sequences: CaptureId[][];
}

/** The list of `leak_track`, where a scan has told the true leaks. */
export const isStillAllocated = (capture: CaptureSummary) =>
  capture.kind === 'log' && capture.details.scannedAtExit === true && capture.blocks > 0;

export const holdsLiveMemory = (capture: CaptureSummary) =>
  capture.kind === 'heapdump' || capture.kind === 'trace' || capture.kind === 'heap' || isStillAllocated(capture);

export const isFailedScan = (capture: Kinded) => capture.kind === 'unreachable' && capture.details.failed === true;
export const isExitScan = (capture: Kinded) => capture.kind === 'unreachable' && capture.details.trigger === 'exit';

/** Some of a profile's samples or stacks are missing from it, which would show as a change. */
export const isIncompleteDump = (capture: Pick<CaptureSummary, 'losses'>) =>
  hasLoss(capture, 'cut-profile', 'lost-packets', 'wrong-samples', 'missing-stacks');

/** Whether these dumps of a profile, oldest first, count from one start. */
export const isOneRecording = (dumps: Judged[]) =>
  dumps.slice(1).every((dump, index) => {
    const before = dumps[index]!;
    return dump.processId === before.processId && (profileOf(dump)?.dump ?? 0) > (profileOf(before)?.dump ?? 0);
  });

/** Nothing shows that its process was under malloc debug or `run`. */
export const isCrashReport = (capture: Kinded) => capture.kind === 'log' && capture.details.onlyCrashed === true;

/** Most urgent first. `live` memory is neither a finding nor proof that there is none. */
export const OUTCOMES = ['errors', 'leaks', 'unknown', 'live', 'clean'] as const;
export type Outcome = (typeof OUTCOMES)[number];

export function outcomeOf(head: CaptureHead): Outcome {
  if (head.errors.length > 0) return 'errors';
  if (isFailedScan(head)) return 'unknown';
  if (holdsLiveMemory(head)) return 'live';
  if ((head.blocks > 0 || head.bytes > 0) && head.bytes !== head.startUpBytes) return 'leaks';
  return head.losses.some(mayHideFindings) ? 'unknown' : 'clean';
}

/** Maps each log, snapshot and earlier scan to the last scan of its process, since only that says what leaked. */
export function decidingScans<Capture extends Kinded & Pick<CaptureIds, 'processId'>>(inOrder: Capture[]) {
  const lastScans = new Map(inOrder.filter(({ kind }) => kind === 'unreachable').map((scan) => [scan.processId, scan]));
  const deciding = new Map<Capture, Capture>();
  const passed = new Set<Capture>();
  for (const capture of inOrder) {
    const scan = lastScans.get(capture.processId);
    if (scan === capture) passed.add(scan);
    else if (scan && isOverruled(capture, scan, passed.has(scan))) deciding.set(capture, scan);
  }
  return deciding;
}

function isOverruled(capture: Kinded, scan: Kinded, isLater: boolean): boolean {
  if (capture.kind === 'log') return !capture.details.scannedAtExit || isExitScan(scan);
  return capture.kind === 'unreachable' || (capture.kind === 'heap' && !isLater);
}

/** A stored capture keeps the id of the first input that held it, so a text's own order counts more than the ids. */
function decidingIds(captures: Judged[], sequences: CaptureId[][]): Map<CaptureId, CaptureId> {
  const byId = new Map(captures.map((capture) => [capture.id, capture]));
  const listed = new Set(sequences.flat());
  const deciding = new Map<CaptureId, CaptureId>();
  for (const [earlier, last] of decidingScans(captures.toSorted((a, b) => a.id - b.id)))
    if (!listed.has(earlier.id)) deciding.set(earlier.id, last.id);
  for (const ids of sequences) {
    for (const [earlier, last] of decidingScans(ids.flatMap((id) => byId.get(id) ?? []))) {
      // Inputs that give two scans in opposite orders must not get both of them skipped.
      let final: CaptureId | undefined = last.id;
      while (final !== undefined && final !== earlier.id) final = deciding.get(final);
      if (final === undefined) deciding.set(earlier.id, last.id);
      else deciding.delete(last.id);
    }
  }
  return deciding;
}

/** Whether it holds the result of a search for leaks. A device's log with no leak list does not say that there was one. */
function tellsLeaks(capture: Judged): boolean {
  if (capture.losses.some(mayHideFindings)) return false;
  if (capture.kind === 'log') return capture.blocks > 0 && !isStillAllocated(capture);
  return capture.kind === 'unreachable' || capture.kind === 'heap';
}

/** What the shim's own word proves. It counts only with a whole log that holds no doubt. */
function statedChecks({ evidence, guardPages }: Process, logs: Judged[]): Checked {
  // What the shim found is in the log, so that must be among the captures, unless it found nothing.
  const hasLog = logs.length > 0 || evidence?.isClean === true;
  const counts = evidence?.isWhole === true && hasLog && !logs.some(({ losses }) => losses.some(mayHideFindings));
  const isOn = (check: Check) => counts && evidence.checks?.includes(check) === true;
  return {
    leaks: counts && evidence.leakedBlocks === 0,
    frees: isOn('frees'),
    writes: isOn('writes'),
    reads: counts && guardPages !== null && (guardPages.guardedAllocations > 0 || guardPages.allocations === 0),
  };
}

/** A scan or a leak list counts by itself, unless the process's log speaks against it or may have. */
function canTrustLeakList({ evidence }: Process, logs: Judged[]): boolean {
  if (logs.some((log) => hasLoss(log, 'own-malloc', 'own-new'))) return false;
  if (!evidence?.checks) return true;
  return evidence.isWhole && (evidence.leakedBlocks !== null || !evidence.checks.includes('leaks'));
}

function checkedIn(process: Process, captures: Judged[], deciding: Judged[]): Checked {
  const logs = captures.filter(({ kind }) => kind === 'log');
  const checked = statedChecks(process, logs);
  checked.leaks ||= canTrustLeakList(process, logs) && deciding.some(tellsLeaks);
  return checked;
}

export class Verdict {
  readonly processes: ProcessReport[];
  /** What the inputs held or may have held, and no capture does. */
  readonly losses: Loss[];
  private readonly byId = new Map<ProcessId, ProcessReport>();
  private readonly deciding: Map<CaptureId, CaptureId>;

  constructor(captures: Judged[], { processes = [], losses = [], sequences = [] }: Partial<Context> = {}) {
    this.losses = losses;
    this.deciding = decidingIds(captures, sequences);
    const owned = new Map(processes.map((process) => [process.id, { process, own: [] as Judged[] }]));
    for (const capture of captures) {
      const { processId: id } = capture;
      const owner = getOrAdd(owned, id, () => ({ process: { ...processOf(capture), id, parentId: null }, own: [] }));
      owner.own.push(capture);
    }
    for (const { process, own } of owned.values()) {
      const { id, pid, parentId, program, executable, source, ending, guardPages, evidence } = process;
      const deciding = own.filter((capture) => !this.deciding.has(capture.id));
      this.byId.set(id, {
        ...{ id, pid, parentId, program, executable, arguments: process.arguments, source, ending },
        enabled: evidence?.checks ?? null,
        checked: checkedIn(process, own, deciding),
        guardPages,
      });
    }
    this.processes = [...this.byId.values()];
  }

  /** Something may hold findings, and belongs to no capture. */
  get isInDoubt(): boolean {
    return this.losses.some(mayHideFindings);
  }

  processOf({ processId }: CaptureIds): ProcessReport {
    return this.byId.get(processId)!;
  }

  /** The later scan that says what the process leaked, where this capture does not. */
  decidingScanOf({ id }: CaptureIds): CaptureId | undefined {
    return this.deciding.get(id);
  }
}

export const verdictOn = (captures: { head: Judged }[], context?: Context) =>
  new Verdict(
    captures.map(({ head }) => head),
    context,
  );

/** The logs and scans that list no leak, where that is no proof that there was none. */
export function uncheckedForLeaks<Capture extends Judged>(captures: Capture[], processes: ProcessReport[]): Capture[] {
  const checked = new Set(processes.flatMap(({ id, checked }) => (checked.leaks ? [id] : [])));
  return captures.filter((one) => one.blocks === 0 && !holdsLiveMemory(one) && !checked.has(one.processId));
}

/** What may be said of several processes together. */
export interface Scope {
  /** True where every process has the check. */
  checked: Checked;
  /** How many lack each check, of `count`. */
  lacking: Record<Check, number>;
  count: number;
  /** Some log does not say which checks were on, as a device's does not. It shows only that no errors were logged. */
  hasUnstatedChecks: boolean;
}

export function scopeOf(processes: ProcessReport[], captures: Judged[]): Scope {
  const idsOf = (some: Judged[]) => new Set(some.map(({ processId }) => processId));
  const logged = idsOf(captures.filter((capture) => capture.kind === 'log' && !isCrashReport(capture)));
  const scanned = idsOf(captures.filter(({ kind }) => kind === 'unreachable' || kind === 'heap'));
  const judged = processes.filter(({ id, enabled }) => enabled !== null || logged.has(id) || scanned.has(id));
  const scope = {
    checked: {} as Checked,
    lacking: {} as Scope['lacking'],
    count: judged.length,
    hasUnstatedChecks: judged.some(({ id, enabled }) => enabled === null && logged.has(id)),
  };
  for (const check of CHECKS) {
    // The kernel takes all memory back at an `exec`, so nothing leaks there.
    const needing = judged.filter(({ ending }) => check !== 'leaks' || ending?.how !== 'exec');
    scope.lacking[check] = needing.filter(({ checked }) => !checked[check]).length;
    scope.checked[check] = needing.length > 0 && scope.lacking[check] === 0;
  }
  return scope;
}

export const isSystemChild = (capture: Kinded) => detailsOf(capture, 'log', 'unreachable')?.systemChild === true;
