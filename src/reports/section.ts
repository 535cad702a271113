// What a report for people shows under each verdict.
import { growthAlong } from '../analysis/diff/heap-growth.js';
import { blameOf } from '../analysis/stacks/blame.js';
import { GENERATED_CODE } from '../analysis/stacks/fingerprint.js';
import type { FoldedLeak } from '../analysis/stacks/fold.js';
import type { FoldedCapture } from '../analysis/stacks/folded-capture.js';
import { libraryName } from '../analysis/stacks/frames.js';
import { isSystemChild, outcomeOf, type Verdict } from '../analysis/verdict.js';
import { getOrAdd } from '../base/collections.js';
import { mayHideFindings } from '../model/loss.js';
import type { CaptureHead, ErrorReport, LeakFigures } from '../model/report.js';
import { isJavaFrame, NO_STACK, type Frame, type SourceLines } from '../model/stack.js';
import type { Findings, FindingsHead } from './findings.js';
import { formatBytes, formatCount, plural } from './units.js';
import { adviceFor, otherViewsOf, reachableAtExit, sizeOptionsAdvice } from './wording/advice.js';
import { explain } from './wording/errors.js';
import { growthSummary } from './wording/heap.js';
import { leaksTitle, restOfLeaks, stillAllocatedTotal } from './wording/leaks.js';
import { byUrgency, overallVerdict, seriesVerdict, type Headline } from './wording/verdict.js';

export const LEAVE_OUT_ADVICE = "`--program 'GLOB'` checks only the programs that match.";

type Process = Pick<CaptureHead, 'kind' | 'processId' | 'pid' | 'program'>;

/** Where a frame is, in terms that hold in another process. A loader moves code by whole pages. */
function placeOf(frame: Frame): string | number | null {
  const { line, library, pc } = frame;
  if (line !== null || isJavaFrame(frame)) return line;
  if (library === null) return pc.slice(-3);
  return GENERATED_CODE.test(library) ? null : `${libraryName(library)} ${pc}`;
}

/** Addresses of blocks, and of code where it has a name, differ from process to process. */
export function errorKey(error: ErrorReport): string {
  const { kind, size, call, signal, access, message, stacks } = error;
  // What the shim caught at its line is one bug, whatever the block's size and wherever in the runtime it faulted.
  const isCaught = error.detector === 'malloc-debug' && (access !== null || kind === 'mismatched-free');
  const failure = isCaught ? stacks.failure.slice(blameOf(stacks.failure) ?? 0) : stacks.failure;
  const frames = Object.values({ ...stacks, failure }).map((stack) => stack.map((one) => [one.function, placeOf(one)]));
  const words = message?.replace(/0x[\da-f]+|^==\d+/gi, '');
  return JSON.stringify([kind, explain(error).title, isCaught ? null : size, call, signal, access, words, frames]);
}

/** Counts the processes that have each finding. The first to be added is the one that shows it. */
export class Repeats {
  private readonly holders = new Map<string, { first: string; all: Set<string> }>();

  add(process: Process, finding: string): void {
    const [key, holder] = keysOf(process, finding);
    getOrAdd(this.holders, key, () => ({ first: holder, all: new Set<string>() })).all.add(holder);
  }

  /** How many processes have it, or 0 if another one shows it. */
  count(process: Process, finding: string): number {
    const [key, holder] = keysOf(process, finding);
    const { first = holder, all } = this.holders.get(key) ?? {};
    return first === holder ? (all?.size ?? 1) : 0;
  }
}

/** Dumps and traces are compared by `diff`, and without a pid two captures may be of one process. */
function keysOf({ kind, processId, pid, program }: Process, finding: string): [key: string, holder: string] {
  const holder = String(processId);
  const isProcess = pid !== null && (kind === 'log' || kind === 'unreachable');
  return [`${isProcess ? (program ?? '') : holder} ${finding}`, holder];
}

/** One line for each program. Totals are never added, since a forked child holds its parent's blocks too. */
export function systemLeakLines(leaking: Pick<CaptureHead, 'program' | 'processId' | 'bytes'>[]): string[] {
  return [...new Set(leaking.map(({ program }) => program))].map((program) => {
    const own = leaking.filter((one) => one.program === program);
    const most = own.reduce((bytes, one) => Math.max(bytes, one.bytes), 0);
    const count = new Set(own.map(({ processId }) => processId)).size;
    const amount =
      count > 1
        ? `up to ${formatBytes(most)} in each of ${formatCount(count)} processes`
        : `${formatBytes(most)} in ${plural(1, 'process')}`;
    return `${program ?? 'An unnamed program'}, an installed program, leaked ${amount}.`;
  });
}

export interface ShownLeak extends LeakFigures {
  frames: Frame[];
  /** How many processes have it. */
  processes?: number;
}

export type ShownError = ErrorReport & { processes: number };

/** The largest leaks, or live blocks, of one capture. */
export interface BlockList {
  head: CaptureHead;
  title: string;
  leaks: ShownLeak[];
  /** Sentences on what is left out, and how to see it. */
  rest: string[];
}

/** What a report for people shows under one verdict. */
export interface Section {
  head: FindingsHead;
  errors: ShownError[];
  /** True leaks come before blocks that are only still allocated. */
  lists: BlockList[];
  advice: string[];
  sourceLines: SourceLines;
}

function listOf(capture: FoldedCapture, top: number, repeats?: Repeats): BlockList {
  const { head, frames } = capture;
  const countOf = (leak: FoldedLeak) => repeats?.count(head, capture.fingerprintOf(leak)) ?? 1;
  const all = repeats ? capture.leaks.filter(countOf) : capture.leaks;
  const leaks = all
    .slice(0, top)
    .map((leak) => ({ ...leak, frames: frames.ofStack(leak.stack), processes: countOf(leak) }));
  const rest = all.length > top ? [`${restOfLeaks(all.slice(top), head)} \`--top ${all.length}\` shows all.`] : [];
  const repeated = capture.leaks.length - all.length;
  if (repeated > 0) rest.push(`It also has ${plural(repeated, 'leak')} of a process above.`);
  return { head, title: leaksTitle(head, leaks.length, all.length), leaks, rest };
}

export function sectionOf(
  { head, capture, log }: Findings,
  top: number,
  { hasAllViews = false, repeats }: { hasAllViews?: boolean; repeats?: Repeats } = {},
): Section {
  const leaks = listOf(capture, top, repeats);
  const lists = [leaks];
  if (log?.head.blocks) {
    const stillAllocated = listOf(log, top);
    stillAllocated.rest.push(stillAllocatedTotal(log.head));
    lists.push(stillAllocated);
  } else leaks.rest.push(...reachableAtExit(head));
  const stackless = head.kind === 'unreachable' ? capture.leaks.filter(({ stack }) => stack === NO_STACK) : [];
  const stacks = leaks.leaks.map(({ frames }) => frames);
  return {
    head,
    errors: head.errors
      .map((error) => ({ ...error, processes: repeats?.count(head, errorKey(error)) ?? 1 }))
      .filter(({ processes }) => processes > 0),
    lists,
    sourceLines: capture.sourceLines,
    advice: [
      ...sizeOptionsAdvice(head, stackless),
      ...(hasAllViews ? [] : otherViewsOf(head, stacks)),
      ...adviceFor(head, stacks),
    ],
  };
}

/** A run gives a clean log beside its series of snapshots, and a count of all the `heads` would hide what grew. */
export function leadingVerdict(shown: Findings[], heads: FindingsHead[], verdict?: Verdict): Headline {
  const [first, ...others] = shown.filter(({ head }) => outcomeOf(head) !== 'clean');
  if (first?.head.dumps && others.length === 0) return seriesVerdict(first.head);
  if (!first?.series || others.length > 0) return overallVerdict(heads, verdict);
  return { outcome: outcomeOf(first.head), text: growthSummary(first.capture, growthAlong(first.series)).sentence };
}

/** For reports that list each capture's leaks: the most urgent first, less those that only repeat earlier errors. */
export function distinctErrors(all: Findings[]) {
  const repeats = new Repeats();
  const processesWith = (head: CaptureHead, error: ErrorReport) => repeats.count(head, errorKey(error));
  const shown = all
    .toSorted((a, b) => byUrgency(a.head, b.head))
    .filter(({ head, log }) => {
      for (const error of head.errors) repeats.add(head, errorKey(error));
      const hasOnlyErrors = head.errors.length > 0 && head.blocks === 0 && !log?.head.blocks;
      return !hasOnlyErrors || head.errors.some((error) => processesWith(head, error) > 0);
    });
  return { shown, processesWith, leftOut: repeatsLeftOut(all.length - shown.length) };
}

export const repeatsLeftOut = (count: number) =>
  count > 0
    ? [`The findings of ${plural(count, 'more result')} are all among those above. \`mdtool captures\` lists them.`]
    : [];

/** The user's programs come first, then the most urgent. Captures that only repeat earlier findings are left out. */
export function distinctFindings(all: Findings[]): { shown: Findings[]; repeats?: Repeats } {
  const sorted = all.toSorted(
    (a, b) => Number(isSystemChild(a.head)) - Number(isSystemChild(b.head)) || byUrgency(a.head, b.head),
  );
  if (new Set(all.map(({ head }) => head.processId)).size < 2) return { shown: sorted };
  const repeats = new Repeats();
  const shown = sorted.filter(({ head, capture, log }) => {
    const keys = [...head.errors.map(errorKey), ...capture.leaks.map((leak) => capture.fingerprintOf(leak))];
    for (const key of keys) repeats.add(head, key);
    const hasOwnWords = head.losses.some(mayHideFindings) && head.errors.length === 0;
    return keys.length === 0 || hasOwnWords || log?.head.blocks || keys.some((key) => repeats.count(head, key) > 0);
  });
  return { shown, repeats };
}
