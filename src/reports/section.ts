import type { FoldedCapture } from '../analysis/folded-capture.js';
import type { CaptureHead, LeakFigures } from '../model/report.js';
import type { SourceLines } from '../model/source.js';
import { NO_STACK, type Frame } from '../model/stack.js';
import { findingsIn, type Findings, type FindingsHead } from './findings.js';
import { adviceFor, otherViewsOf, reachableAtExit } from './wording/advice.js';
import { leaksTitle, restOfLeaks, stillAllocatedTotal } from './wording/leaks.js';
import { sizeOptionsAdvice } from './wording/size-options.js';
import { byUrgency } from './wording/verdict.js';

export interface ShownLeak extends LeakFigures {
  frames: Frame[];
}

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
  /** True leaks come before blocks that are only still allocated. */
  lists: BlockList[];
  advice: string[];
  sourceLines: SourceLines;
}

function listOf({ head, leaks: all, frames }: FoldedCapture, top: number): BlockList {
  const leaks = all.slice(0, top).map((leak) => ({ ...leak, frames: frames.ofStack(leak.stack) }));
  const rest = all.length > top ? [`${restOfLeaks(all.slice(top))} \`--top ${all.length}\` shows all.`] : [];
  return { head, title: leaksTitle(head, leaks.length, all.length), leaks, rest };
}

export function sectionOf({ head, capture, log }: Findings, top: number, { hasAllViews = false } = {}): Section {
  const leaks = listOf(capture, top);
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
