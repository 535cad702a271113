import { printable } from '../../base/printable.js';
import { detailsOf } from '../../model/capture.js';
import type { SourceLines } from '../../model/stack.js';
import { findingsIn, withSeriesJoined, type Findings, type FindingsHead } from '../findings.js';
import type { RenderOptions, ReportFormat } from '../format.js';
import {
  distinctFindings,
  leadingVerdict,
  repeatsLeftOut,
  sectionOf,
  type BlockList,
  type Repeats,
  type Section,
} from '../section.js';
import { palette, type Palette } from '../terminal.js';
import { formatBytes, formatCount, formatShare } from '../units.js';
import { contentsAdvice, contextOf, NO_CAPTURES_ADVICE, REACHABLE_ADVICE } from '../wording/advice.js';
import { seriesTitle } from '../wording/heap.js';
import { captureTitle, captureVerdict, processName, type Headline } from '../wording/verdict.js';
import { errorLines, leakLines, reachableLines } from './entries.js';
import { storedSeriesLines } from './heap-growth.js';
import { snapshotLines } from './heap.js';
import { closingLines, indented, paragraph, rightAligned, RULE, table } from './layout.js';

export const DEFAULT_TOP = 10;
/** A small `--top` must not hide errors. */
const MIN_ERRORS_SHOWN = 20;
const TONES = { errors: 'red', leaks: 'red', unknown: 'yellow', live: 'cyan', clean: 'green' } as const;

function verdictLine({ outcome, text }: Headline, paint: Palette): string {
  return paint.bold(paint[TONES[outcome]](text));
}

function* errorList({ errors, sourceLines }: Section, limit: number, paint: Palette): Iterable<string> {
  if (errors.length === 0) return;
  yield* ['', paint.bold('Errors')];
  for (const [index, error] of errors.slice(0, limit).entries()) yield* errorLines(error, index, paint, sourceLines);
  const rest = errors.slice(limit);
  if (rest.length === 0) return;
  const kinds = [...new Set(rest.map(({ kind }) => kind))].join(', ');
  yield '';
  yield* paragraph(`Not shown: ${formatCount(rest.length)} more (${kinds}). \`--top ${errors.length}\` shows all.`);
}

/** With no stacks to show, a leak fits on one line. */
function sizeTable({ head, leaks }: BlockList): string[] {
  const columns = rightAligned('Total', 'Share', 'Blocks', 'Block size');
  const rows = leaks.map(({ bytes, blocks, minSize }) => [
    formatBytes(bytes),
    formatShare(bytes, head.bytes),
    formatCount(blocks),
    `${formatCount(minSize!)} B`,
  ]);
  return indented(table(columns, rows).split('\n'));
}

function* leakList(list: BlockList, paint: Palette, sourceLines: SourceLines): Iterable<string> {
  const { head, leaks, title, rest } = list;
  if (leaks.length > 0) {
    yield* ['', paint.bold(title)];
    if (head.kind !== 'unreachable' && leaks.every(({ frames, minSize }) => frames.length === 0 && minSize !== null)) {
      yield* ['', ...sizeTable(list)];
    } else {
      for (const [index, leak] of leaks.entries()) yield* leakLines(leak, index, head, paint, sourceLines);
    }
  }
  if (rest.length > 0) yield* ['', ...rest.flatMap((sentence) => paragraph(sentence))];
}

function* sectionBody(section: Section, top: number, paint: Palette, hasSeries?: boolean): Iterable<string> {
  const { head, advice } = section;
  yield* paragraph(contextOf(head).join(' '));
  // Warnings stand by the figures that they cast doubt on.
  for (const warning of head.warnings) yield* paragraph(warning, 'Warning: ', paint.yellow);
  yield* errorList(section, Math.max(top, MIN_ERRORS_SHOWN), paint);
  for (const list of section.lists) yield* leakList(list, paint, section.sourceLines);
  // The list of `leak_track` holds the same blocks.
  const showsReachable = head.reachable && section.lists.length === 1;
  if (showsReachable) yield* reachableLines(head, top, paint);
  const stats = detailsOf(head.log ?? head, 'log')?.allocatorStats;
  if (stats) yield* ['', paint.bold('Allocator statistics'), ...indented(stats.map((line) => printable(line)))];
  yield* closingLines(head.notes, showsReachable && hasSeries !== true ? [...advice, REACHABLE_ADVICE] : advice, paint);
}

function overview(shown: Findings[]): string {
  return table(
    [{ title: 'Id', align: 'right' }, { title: 'Kind' }, { title: 'Of' }, { title: 'Result' }],
    shown.map(({ head, series }) => [
      (series ?? head.dumps)
        ? `${series?.[0]!.head.id ?? head.dumps![0]!.id} to ${head.id}`
        : head.log
          ? `${head.log.id}, ${head.id}`
          : String(head.id),
      head.log ? 'log, scan' : head.kind,
      processName(head) || head.source,
      captureVerdict(head).text,
    ]),
  );
}

/** `heads` are all that the first line counts, which can be more than is shown. */
export function* findingsText(
  { shown, repeats }: { shown: Findings[]; repeats?: Repeats | undefined },
  heads: FindingsHead[],
  options: RenderOptions & { hasSeries?: boolean },
): Iterable<string> {
  const { top = DEFAULT_TOP, color = false } = options;
  const paint = palette(color);
  const [first] = shown;
  if (first?.head.kind === 'heap' && heads.length === (first.series?.length ?? 1)) {
    yield* first.series
      ? storedSeriesLines(first.series, paint, options.top)
      : snapshotLines(first.capture, paint, options.top);
    return;
  }
  yield verdictLine(leadingVerdict(shown, heads, options.verdict), paint);
  if (heads.length === 0) yield* paragraph(NO_CAPTURES_ADVICE, 'Next: ', paint.cyan);
  if (shown.length > 1) yield* ['', overview(shown)];
  // One line is enough for all processes.
  const withAdvice = shown.findLast(({ capture }) => contentsAdvice([capture]).length > 0);
  for (const findings of shown) {
    const { series } = findings;
    if (series) {
      const title = seriesTitle(
        findings.head,
        series.map(({ head }) => head),
      );
      yield* ['', paint.dim(RULE), paint.bold(printable(title))];
      yield* storedSeriesLines(series, paint, options.top, { hasTitle: false });
      continue;
    }
    const title = printable(captureTitle(findings.head));
    if (heads.length === (findings.head.dumps?.length ?? 1)) yield title;
    else yield* ['', paint.dim(RULE), paint.bold(title), verdictLine(captureVerdict(findings.head), paint)];
    if (findings.head.kind === 'heap') yield* snapshotLines(findings.capture, paint, options.top, { hasTitle: false });
    else {
      const section = sectionOf(findings, top, { repeats });
      if (findings === withAdvice) section.advice.push(...contentsAdvice([findings.capture]));
      yield* sectionBody(section, top, paint, options.hasSeries);
    }
  }
}

export const textFormat = {
  *render(captures, options) {
    const all = findingsIn(captures, options.verdict);
    const entries = withSeriesJoined(all);
    const distinct = distinctFindings(entries);
    const heads = all.map(({ head }) => head);
    const hasSeries = entries.some(({ series }) => series);
    for (const line of findingsText(distinct, heads, { ...options, hasSeries })) yield `${line}\n`;
    for (const sentence of repeatsLeftOut(entries.length - distinct.shown.length)) yield `\n${sentence}\n`;
  },
} satisfies ReportFormat;
