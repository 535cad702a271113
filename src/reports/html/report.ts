import { blameOf } from '../../analysis/blame.js';
import type { FoldedCapture } from '../../analysis/folded-capture.js';
import type { ErrorReport } from '../../model/report.js';
import type { SourceLines } from '../../model/source.js';
import type { Frame } from '../../model/stack.js';
import { findingsIn } from '../findings.js';
import type { RenderOptions } from '../report-format.js';
import { sectionOf } from '../section.js';
import { contextOf, reachableAtExit } from '../wording/advice.js';
import { byUrgency, captureVerdict, overallVerdict } from '../wording/verdict.js';
import { BUDGET_BYTES, documentOf } from './document.js';
import { FramePacker } from './frame-packer.js';
import { blocksOf } from './heap-sources.js';
import { packHeaps, type HeapSource } from './pack-heap.js';
import type { PackedError, PageCapture } from './page-data.js';
import { prioritiesOf } from './priorities.js';
import { packedBytes } from './script-json.js';

/** Advice on missing stacks and names goes by the largest leaks. */
const ADVISED_LEAKS = 50;
/** Errors are never merged, but even a flood of them leaves the stacks this much. */
const LEAST_BUDGET_BYTES = 1_000_000;

function packedError({ stacks, ...error }: ErrorReport, packer: FramePacker, sourceLines: SourceLines): PackedError {
  const packed = (frames: Frame[]) => {
    const blamed = frames[blameOf(frames) ?? -1];
    if (blamed) packer.quote(blamed, sourceLines(blamed));
    return frames.map((frame) => packer.idOf(frame));
  };
  const { allocation, free, failure } = stacks;
  return { ...error, stacks: { allocation: packed(allocation), free: packed(free), failure: packed(failure) } };
}

export function* render(folded: FoldedCapture[], { top, traces }: RenderOptions): Iterable<string> {
  const findings = findingsIn(folded).sort((a, b) => byUrgency(a.head, b.head));
  const packer = new FramePacker();
  const sources: HeapSource[] = [];
  const heapOf = (capture: FoldedCapture) => sources.push(blocksOf(capture)) - 1;
  const captures = findings.map(({ head, capture, log }): PageCapture => {
    const trace = traces?.get(head.id);
    return {
      head: { ...head, errors: [], log: head.log && { ...head.log, errors: [] } },
      verdict: captureVerdict(head),
      context: [...contextOf(head), ...reachableAtExit(head)],
      advice: sectionOf({ head, capture }, ADVISED_LEAKS, { hasAllViews: true }).advice,
      errors: head.errors.map((error) => packedError(error, packer, capture.sourceLines)),
      memory: heapOf(capture),
      stillAllocated: log?.head.blocks ? heapOf(log) : undefined,
      trace: trace && { replay: trace.replay, peak: heapOf(trace.peak) },
    };
  });
  const budgetBytes = Math.max(LEAST_BUDGET_BYTES, BUDGET_BYTES - packer.bytes - packedBytes(captures));
  const heaps = packHeaps(sources, packer, budgetBytes, top);
  const verdict = overallVerdict(findings.map(({ head }) => head));
  const priorities = prioritiesOf(
    findings,
    captures.map(({ memory }) => heaps[memory]!),
  );
  yield* documentOf({ verdict, frames: packer.packed, heaps, captures, priorities });
}
