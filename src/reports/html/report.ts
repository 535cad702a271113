// The HTML pages of `report` and `diff`.
import type { PackedHeap } from '../../analysis/explore/heap.js';
import { blameOf, culpritOf, ownerOf } from '../../analysis/stacks/blame.js';
import { bytesWithHeld } from '../../analysis/stacks/fold.js';
import type { FoldedCapture } from '../../analysis/stacks/folded-capture.js';
import { holdsLiveMemory, uncheckedForLeaks } from '../../analysis/verdict.js';
import { byRole, profileOf } from '../../model/capture.js';
import type { Diff } from '../../model/diff.js';
import type { Replay } from '../../model/replay.js';
import type { ErrorReport } from '../../model/report.js';
import { NO_SOURCE, type Frame, type SourceLines } from '../../model/stack.js';
import { findingsIn, withSeriesJoined, type Findings, type FindingsHead } from '../findings.js';
import type { RenderOptions } from '../format.js';
import { distinctErrors, sectionOf } from '../section.js';
import { formatCount, inBlocks } from '../units.js';
import { contextOf, reachableAtExit } from '../wording/advice.js';
import { diffVerdict } from '../wording/changes.js';
import { captureVerdict, overallVerdict, seriesVerdict, type Headline } from '../wording/verdict.js';
import { BUDGET_BYTES, documentOf, packedBytes } from './document.js';
import { allocationsOf, blocksOf, changesOf, FramePacker, packHeaps, type HeapEntries } from './pack-heap.js';
import { packSnapshots } from './pack-snapshots.js';
import type { PackedError, PageCapture, Priority } from './page-data.js';

const PRIORITY_COUNT = 3;
/** Enough of a capture's largest leaks to hold three different lines. */
const LEAKS_CONSIDERED = 50;

/** Advice on missing stacks and names goes by the largest leaks. */
const ADVISED_LEAKS = 50;
/** Errors are never merged, but even a flood of them leaves the stacks this much. */
const LEAST_BUDGET_BYTES = 1_000_000;

/** Beside a trace's peak, a stack with less of it is not worth a look. */
const LEAST_OF_PEAK = 0.01;

const NO_BLOCKS: HeapEntries = { count: 0, entries: [], rest: [], sourceLines: NO_SOURCE };

interface Candidate {
  urgency: number;
  size: number;
  /** Equal for findings that one fix removes. */
  cause: string;
  priority: Priority;
}

const causeAt = (kind: string, frame: Frame | null) =>
  JSON.stringify([kind, frame?.library, frame?.function, frame?.file, frame?.line ?? frame?.pc]);

function* candidatesIn(
  { head }: Findings,
  folded: FoldedCapture,
  { rows }: PackedHeap,
  capture: number,
): Iterable<Candidate> {
  for (const [index, error] of head.errors.entries()) {
    const cause = causeAt(error.kind, culpritOf(error));
    yield { urgency: error.kind === 'crash' ? 2 : 3, size: error.count, cause, priority: { capture, error: index } };
  }
  let row = 0;
  for (const { figures, frames } of blocksOf(folded).entries) {
    if (row === LEAKS_CONSIDERED || rows[row]?.[5]?.mergedStacks !== undefined) return;
    const [size, cause] = [bytesWithHeld(figures), causeAt('blocks', ownerOf(frames))];
    if (head.kind === 'trace' && size < LEAST_OF_PEAK * folded.head.bytes) return;
    yield { urgency: holdsLiveMemory(head) ? 0 : 1, size, cause, priority: { capture, row: row++ } };
  }
}

/** Corruption comes first, the most frequent foremost; then crashes, true leaks and live memory, each by size. */
function prioritiesOf(candidates: Candidate[]): Priority[] {
  const byCause = new Map<string, Priority>();
  for (const { cause, priority } of candidates.sort((a, b) => b.urgency - a.urgency || b.size - a.size))
    if (!byCause.has(cause)) byCause.set(cause, priority);
  return [...byCause.values()].slice(0, PRIORITY_COUNT);
}

function packedError({ stacks, ...error }: ErrorReport, packer: FramePacker, sourceLines: SourceLines): PackedError {
  const packed = (frames: Frame[]) => {
    const blamed = frames[blameOf(frames) ?? -1];
    if (blamed) packer.quote(blamed, sourceLines(blamed));
    return frames.map((frame) => packer.idOf(frame));
  };
  return { ...error, stacks: byRole((role) => packed(stacks[role])) };
}

function summaryOf(head: FindingsHead, replay?: Replay): Pick<PageCapture, 'verdict' | 'context'> {
  const verdict = captureVerdict(head);
  if (!replay?.peakBytes) return { verdict, context: [...contextOf(head), ...reachableAtExit(head)] };
  const { peakBytes, peakBlocks, peakEvent, events, liveBytes, liveBlocks, partial } = replay;
  const peak = `${inBlocks(peakBytes, peakBlocks)} live at the peak${partial ? ' (partial capture)' : ''}.`;
  const context = [
    `The peak was at event ${formatCount(peakEvent)} of ${formatCount(events)}.`,
    liveBlocks === 0
      ? 'Nothing was live at the end.'
      : `At the end, ${inBlocks(liveBytes, liveBlocks)} was not yet freed: it need not be leaked.`,
  ];
  return { verdict: { ...verdict, text: peak }, context };
}

/** A run gives a clean log beside its trace or its snapshots, and a count of captures would hide what they tell. */
function soleHeadline(captures: PageCapture[]): Headline | undefined {
  const [first, ...others] = captures.filter(({ verdict }) => verdict.outcome !== 'clean');
  if (others.length === 0 && first?.head.dumps) return seriesVerdict(first.head);
  return others.length === 0 && (first?.trace ?? first?.snapshot) ? first.verdict : undefined;
}

export function* render(folded: FoldedCapture[], { top, traces, verdict }: RenderOptions): Iterable<string> {
  const all = findingsIn(folded, verdict);
  const { shown: findings, processesWith, leftOut } = distinctErrors(withSeriesJoined(all));
  const packer = new FramePacker();
  const sources: HeapEntries[] = [];
  const heapOf = (capture: FoldedCapture) => sources.push(blocksOf(capture)) - 1;
  const captures = findings.map(({ head, capture, log, series }): PageCapture => {
    if (head.kind === 'heap') {
      const packed = packSnapshots(series ?? [capture], packer, BUDGET_BYTES / findings.length);
      return { head, ...packed, errors: [], memory: sources.push(NO_BLOCKS) - 1 };
    }
    const trace = traces?.get(head.id);
    const { measure, allocatedBytes: bytes, allocations: blocks } = profileOf(head) ?? {};
    return {
      head: { ...head, errors: [], log: head.log && { ...head.log, errors: [] } },
      ...summaryOf(head, trace?.replay),
      advice: sectionOf({ head, capture: trace?.peak ?? capture }, ADVISED_LEAKS, { hasAllViews: true }).advice,
      errors: head.errors.map((error) => ({
        ...packedError(error, packer, capture.sourceLines),
        processes: processesWith(head, error),
      })),
      memory: heapOf(capture),
      stillAllocated: log?.head.blocks ? heapOf(log) : undefined,
      allocated:
        measure === 'live' && bytes ? sources.push(allocationsOf(capture, { bytes, blocks: blocks! })) - 1 : undefined,
      trace: trace && { ...trace, peak: heapOf(trace.peak) },
    };
  });
  const budgetBytes = Math.max(LEAST_BUDGET_BYTES, BUDGET_BYTES - packer.bytes - packedBytes(captures));
  const heaps = packHeaps(sources, packer, budgetBytes, top);
  const headline =
    soleHeadline(captures) ??
    overallVerdict(
      all.map(({ head }) => head),
      verdict,
    );
  const priorities = prioritiesOf(
    findings.flatMap((one, index) => {
      const { memory, trace, snapshot } = captures[index]!;
      if (snapshot) return [];
      const blocks = traces?.get(one.head.id)?.peak ?? one.capture;
      return [...candidatesIn(one, blocks, heaps[trace?.peak ?? memory]!, index)];
    }),
  );
  yield* documentOf({ verdict: headline, frames: packer.packed, heaps, captures, priorities, leftOut });
}

export function diffHtml(diff: Diff): Iterable<string> {
  const packer = new FramePacker();
  const { schemaVersion, processes, captures, bytes, blocks, warnings, counts } = diff;
  const isInDoubt = uncheckedForLeaks(captures, processes).length > 0;
  return documentOf({
    verdict: { outcome: bytes > 0 ? 'leaks' : isInDoubt ? 'unknown' : 'clean', text: diffVerdict(diff) },
    heaps: packHeaps([changesOf(diff)], packer, BUDGET_BYTES),
    frames: packer.packed,
    captures: [],
    priorities: [],
    diff: { schemaVersion, processes, captures, bytes, blocks, warnings, counts },
  });
}
