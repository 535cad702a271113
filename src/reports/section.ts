import type { FoldedCapture } from '../analysis/folded-capture.js';
import type { CaptureHead, LeakFigures } from '../model/report.js';
import type { Frame } from '../model/stack.js';
import { adviceFor } from './wording/advice.js';
import { leaksTitle, restOfLeaks } from './wording/leaks.js';
import { byUrgency } from './wording/verdict.js';

export interface ShownLeak extends LeakFigures {
  frames: Frame[];
}

/** What a report for people shows of one capture. */
export interface Section {
  head: CaptureHead;
  leaksTitle: string;
  leaks: ShownLeak[];
  /** A sentence on the leaks left out, and how to see them. */
  rest: string | null;
  advice: string[];
}

function sectionOf({ head, leaks: all, frames }: FoldedCapture, top: number): Section {
  const leaks = all.slice(0, top).map((leak) => ({ ...leak, frames: frames.ofStack(leak.stack) }));
  const stacks = leaks.map((leak) => leak.frames);
  return {
    head,
    leaksTitle: leaksTitle(head, leaks.length, all.length),
    leaks,
    rest: all.length > top ? `${restOfLeaks(all.slice(top))} \`--top ${all.length}\` shows all.` : null,
    advice: adviceFor(head, stacks),
  };
}

/** Captures with errors come first, then those with leaks. Only the `top` stacks of each are expanded. */
export function sectionsOf(captures: FoldedCapture[], top: number): Section[] {
  return captures.map((capture) => sectionOf(capture, top)).sort((a, b) => byUrgency(a.head, b.head));
}
