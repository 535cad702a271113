import { holdsLiveMemory, isStillAllocated, isCrashReport, isFailedScan } from '../analysis/verdict.js';
import { profileOf, samplingOf } from '../model/capture.js';
import { hasLoss } from '../model/loss.js';
import type { CaptureHead } from '../model/report.js';
import type { HeapId, PageCapture } from '../reports/html/page-data.js';
import { formatBytes, formatCount, inBlocks } from '../reports/units.js';
import { REACHABLE_ADVICE, REACHABLE_TITLE, reachableHeading } from '../reports/wording/advice.js';
import { seriesTitle } from '../reports/wording/heap.js';
import { stillAllocatedTotal } from '../reports/wording/leaks.js';
import { MEASURE_TITLES, samplingSentence, unitOf } from '../reports/wording/profiles.js';
import { captureTitle, captureVerdict } from '../reports/wording/verdict.js';
import { emptyView, h, headline, prose, remark, type Child } from './dom.js';
import { errorsView } from './errors.js';
import { heapView } from './heap/view.js';
import { growthCharts } from './holders/resident.js';
import { holdersView } from './holders/view.js';
import { heapOf } from './page.js';
import { stackView } from './stack.js';
import { traceView } from './trace.js';

export interface View {
  /** As the URL's fragment spells it. */
  name: string;
  title: string;
  draw(): HTMLElement;
}

export const warningsOf = ({ warnings }: Pick<CaptureHead, 'warnings'>) =>
  warnings.map((text) => remark('Warning', text, 'unknown'));

export function titleOf({ head, snapshot }: PageCapture): string {
  return snapshot?.series ? seriesTitle(head, snapshot.series.snapshots) : captureTitle(head);
}

function whyNoBlocks({ head, verdict }: PageCapture): [why: string, advice: string[]] {
  const { kind } = head;
  if (hasLoss(head, 'no-exit-checks'))
    return [
      'Leaks are found as a process ends. This one was not checked then, so it may have leaked.',
      ['Run it again, and let it exit or stop it with one Ctrl-C.'],
    ];
  if (isFailedScan(head) || verdict.outcome === 'unknown')
    return [verdict.text, ['Capture the process again. The warnings above tell what went wrong.']];
  if (kind === 'unreachable')
    return [
      'The scan found a pointer to every block.',
      [
        'Memory can also grow while it stays reachable. On Linux, `mdtool heap PID` shows what holds it. On Android, compare two heap dumps: `mdtool diff BEFORE AFTER`.',
      ],
    ];
  if (kind === 'trace')
    return ['No block is live at this point of the trace.', ['The timeline shows when memory was in use.']];
  if (profileOf(head))
    return [
      'No sample is live in this dump. Small allocations can lie between the samples.',
      ['To see more of them, record with a smaller `--interval`.'],
    ];
  if (kind === 'heapdump')
    return [
      'The dump lists no blocks.',
      ['Start the process with the `backtrace` option: `mdtool options backtrace` prints the commands.'],
    ];
  return [
    isCrashReport(head)
      ? 'A crash report says nothing of leaks.'
      : head.process?.checked.leaks
        ? 'No leaks were logged.'
        : 'Nothing shows that this process was checked for leaks.',
    [
      'A log lists leaks only with `backtrace leak_track`, and only when the process exits normally. On Linux, run `mdtool run -- PROGRAM`.',
    ],
  ];
}

function memoryTitle({ head }: PageCapture): string {
  if (head.kind === 'trace') return 'At the end';
  const measure = profileOf(head)?.measure;
  if (measure) return MEASURE_TITLES[measure];
  return isStillAllocated(head) ? 'Still allocated' : holdsLiveMemory(head) ? 'Live memory' : 'Leaks';
}

function reachableStacks(head: CaptureHead): Child[] {
  const cards = head.reachable!.map((one) =>
    h(
      'section',
      { class: 'card' },
      h('h2', {}, reachableHeading(one, head)),
      stackView(one.frames, () => one.sourceLine),
    ),
  );
  return [...cards, remark('Next', REACHABLE_ADVICE, 'live')];
}

/** The view that tells the most comes first. */
export function captureViews(capture: PageCapture): View[] {
  const { head, verdict, errors, trace, stillAllocated, snapshot, advice } = capture;
  const view = (name: string, title: string, body: () => Child[], heading = verdict.text): View => ({
    name,
    title,
    draw: () =>
      h(
        'div',
        {},
        headline(heading, verdict.outcome),
        h('p', { class: 'soft' }, titleOf(capture)),
        warningsOf(head),
        body(),
      ),
  });
  if (snapshot) {
    const { series, sentence, notes } = snapshot;
    const holders = () => [
      ...holdersView(snapshot),
      h('p', { class: 'soft' }, notes.join(' ')),
      ...advice.map((step) => remark('Next', step, 'live')),
    ];
    if (!series) return [view('holders', 'Holders', holders)];
    return [
      view('growth', 'Growth', () => growthCharts(head, snapshot, series)),
      view('holders', 'Holders at the end', holders, sentence),
    ];
  }
  const blocks =
    (id: HeapId, context: string[], steps: string[] = []) =>
    () => {
      const heap = heapOf(id);
      if (heap.rows.length === 0) return [emptyView(...whyNoBlocks(capture))];
      return [
        h('p', {}, prose(context.join(' '))),
        heapView(heap, { counted: unitOf(head) }),
        ...steps.map((step) => remark('Next', step, 'live')),
      ];
    };

  const memory = blocks(capture.memory, capture.context, advice);
  const views = [view('memory', memoryTitle(capture), memory, trace && captureVerdict(head).text)];
  if (head.log && stillAllocated !== undefined)
    views.push(view('allocated', 'Still allocated', blocks(stillAllocated, [stillAllocatedTotal(head.log)])));
  else if (head.reachable)
    views.push(view('reachable', 'Still reachable', () => reachableStacks(head), REACHABLE_TITLE));
  if (capture.allocated !== undefined) {
    const total = `${samplingOf(head) > 0 ? 'About ' : ''}${formatBytes(profileOf(head)!.allocatedBytes!)} allocated, freed or not.`;
    views.push(view('allocated', MEASURE_TITLES.allocated, blocks(capture.allocated, [samplingSentence(head)]), total));
  }
  if (trace) {
    const { peakBytes, peakBlocks, peakEvent } = trace.replay;
    const peak = `${inBlocks(peakBytes, peakBlocks)} live at the peak, after event ${formatCount(peakEvent)}.`;
    views.unshift(
      view('timeline', 'Timeline', () => traceView(trace.replay, trace.owners)),
      view('peak', 'At the peak', blocks(trace.peak, [], advice), peak),
    );
  }
  if (head.kind === 'log' || head.log) {
    const errorCards = view('errors', errors.length > 0 ? `Errors (${formatCount(errors.length)})` : 'Errors', () => [
      errorsView(errors, head),
    ]);
    views.splice(errors.length > 0 ? 0 : views.length, 0, errorCards);
  }
  return views;
}
