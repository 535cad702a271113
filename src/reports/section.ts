import type { FoldedLeak } from '../analysis/fold.js';
import type { FoldedCapture } from '../analysis/folded-capture.js';
import { mayHideFindings } from '../model/loss.js';
import type { CaptureHead, ErrorReport, LeakFigures } from '../model/report.js';
import type { SourceLines } from '../model/source.js';
import { NO_STACK, type Frame } from '../model/stack.js';
import { findingsIn, type Findings, type FindingsHead } from './findings.js';
import { errorKey, Repeats } from './repeats.js';
import { plural } from './units.js';
import { adviceFor, otherViewsOf, reachableAtExit } from './wording/advice.js';
import { leaksTitle, restOfLeaks, stillAllocatedTotal } from './wording/leaks.js';
import { sizeOptionsAdvice } from './wording/size-options.js';
import { byUrgency } from './wording/verdict.js';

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
  const countOf = (leak: FoldedLeak) => repeats?.count(head, capture.pathKeyOf(leak)) ?? 1;
  const all = repeats ? capture.leaks.filter(countOf) : capture.leaks;
  const leaks = all
    .slice(0, top)
    .map((leak) => ({ ...leak, frames: frames.ofStack(leak.stack), processes: countOf(leak) }));
  const rest = all.length > top ? [`${restOfLeaks(all.slice(top))} \`--top ${all.length}\` shows all.`] : [];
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

/** Errors come first, then leaks. Only the `top` stacks of each capture are expanded. */
export function sectionsOf(captures: FoldedCapture[], top: number): Section[] {
  return findingsIn(captures)
    .map((findings) => sectionOf(findings, top))
    .sort((a, b) => byUrgency(a.head, b.head));
}

/** The user's programs come first, and then the most urgent. Those with nothing that is not shown already are left out. */
export function distinctFindings(all: Findings[]): { shown: Findings[]; repeats?: Repeats } {
  const sorted = all.toSorted(
    (a, b) =>
      Number(a.head.details.systemChild ?? false) - Number(b.head.details.systemChild ?? false) ||
      byUrgency(a.head, b.head),
  );
  if (new Set(all.map(({ head }) => head.pid)).size < 2) return { shown: sorted };
  const repeats = new Repeats();
  const shown = sorted.filter(({ head, capture, log }) => {
    const keys = [...head.errors.map(errorKey), ...capture.leaks.map((leak) => capture.pathKeyOf(leak))];
    for (const key of keys) repeats.add(head, key);
    const hasOwnWords = head.losses.some(mayHideFindings) && head.errors.length === 0;
    return keys.length === 0 || hasOwnWords || log?.head.blocks || keys.some((key) => repeats.count(head, key) > 0);
  });
  return { shown, repeats };
}
