import type { CaptureSummary } from '../../model/capture.js';
import type { ErrorReport } from '../../model/report.js';
import type { SourceLines } from '../../model/source.js';
import type { FindingsHead } from '../findings.js';
import type { ReportFormat } from '../report-format.js';
import { sectionsOf, type BlockList, type Section, type ShownLeak } from '../section.js';
import { FRAMES_FROM_BLAME, stackLines } from './stack.js';
import { table } from './table.js';
import { palette, printable, type Palette } from '../terminal.js';
import { formatBytes, formatCount, formatShare } from '../units.js';
import { contextOf, NO_CAPTURES_ADVICE } from '../wording/advice.js';
import { contentsPicture, damagePicture } from '../wording/bytes.js';
import { errorHeading, explain, labelledStacks, NO_ERROR_STACKS } from '../wording/errors.js';
import { leakClues, leakHeading } from '../wording/leaks.js';
import { captureTitle, captureVerdict, overallVerdict, processName, type Verdict } from '../wording/verdict.js';

const DEFAULT_TOP = 10;
/** A small `--top` must not hide errors. */
const MIN_ERRORS_SHOWN = 20;
const WIDTH = 100;
const TONES = { errors: 'red', leaks: 'red', unknown: 'yellow', live: 'cyan', clean: 'green' } as const;

export const indented = (lines: string[], indent = '   ') => lines.map((line) => line && indent + line);

/** Wraps prose under a label. What stands in backticks stays on one line, to be copied. */
export function paragraph(text: string, label = '', paint = (plain: string) => plain): string[] {
  const lines: string[] = [];
  for (const word of printable(text).match(/(?:`[^`]*`|\S)+/g) ?? []) {
    const last = lines.at(-1);
    if (last === undefined || label.length + last.length + word.length >= WIDTH - 4) lines.push(word);
    else lines[lines.length - 1] = `${last} ${word}`;
  }
  return lines.map((line, index) => (index === 0 && label ? paint(label) : ' '.repeat(label.length)) + line);
}

function verdictLine({ outcome, text }: Verdict, paint: Palette): string {
  return paint.bold(paint[TONES[outcome]](text));
}

export function errorLines(error: ErrorReport, index: number, paint: Palette, sourceLines: SourceLines): string[] {
  const { meaning, next } = explain(error);
  const stacks = labelledStacks(error).flatMap(({ label, frames }) => [
    `${printable(label)}:`,
    ...stackLines(frames, paint, FRAMES_FROM_BLAME, sourceLines),
  ]);
  return [
    '',
    `${index + 1}. ${paint.bold(paint.red(errorHeading(error)))} ${paint.dim(`[${error.kind}]`)}`,
    ...indented([
      ...paragraph(meaning),
      ...indented(damagePicture(error), '  '),
      ...(stacks.length > 0 ? stacks : [paint.dim(NO_ERROR_STACKS)]),
      ...paragraph(next, 'Next: ', paint.cyan),
    ]),
  ];
}

function* errorList({ head: { errors }, sourceLines }: Section, limit: number, paint: Palette): Iterable<string> {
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
  const columns = ['Total', 'Share', 'Blocks', 'Block size'].map((title) => ({ title, align: 'right' as const }));
  const rows = leaks.map(({ bytes, blocks, minSize }) => [
    formatBytes(bytes),
    formatShare(bytes, head.bytes),
    formatCount(blocks),
    `${formatCount(minSize)} B`,
  ]);
  return indented(table(columns, rows).split('\n'));
}

export function* leakLines(
  leak: ShownLeak,
  index: number,
  head: CaptureSummary,
  paint: Palette,
  sourceLines: SourceLines,
): Iterable<string> {
  const contents = contentsPicture(leak.contents);
  yield* ['', `${index + 1}. ${paint.bold(leakHeading(leak, head))}`];
  yield* indented(leakClues(leak).map(printable));
  yield* indented(stackLines(leak.frames, paint, FRAMES_FROM_BLAME, sourceLines));
  if (contents.length > 0)
    yield* indented([`First bytes at ${leak.address ?? 'its start'}:`, ...indented(contents, '  ')]);
}

export function* closingLines(notes: string[], advice: string[], paint: Palette): Iterable<string> {
  if (notes.length + advice.length > 0) yield '';
  for (const note of notes) yield* paragraph(note, 'Note: ', paint.dim);
  for (const step of advice) yield* paragraph(step, 'Next: ', paint.cyan);
}

function* leakList(list: BlockList, paint: Palette, sourceLines: SourceLines): Iterable<string> {
  const { head, leaks, title, rest } = list;
  if (leaks.length > 0) {
    yield* ['', paint.bold(title)];
    if (head.kind !== 'unreachable' && leaks.every(({ frames }) => frames.length === 0)) {
      yield* ['', ...sizeTable(list)];
    } else {
      for (const [index, leak] of leaks.entries()) yield* leakLines(leak, index, head, paint, sourceLines);
    }
  }
  if (rest.length > 0) yield* ['', ...rest.flatMap((sentence) => paragraph(sentence))];
}

function* sectionBody(section: Section, top: number, paint: Palette): Iterable<string> {
  const { head, advice } = section;
  yield* paragraph(contextOf(head).join(' '));
  // Warnings stand by the figures that they cast doubt on.
  for (const warning of head.warnings) yield* paragraph(warning, 'Warning: ', paint.yellow);
  yield* errorList(section, Math.max(top, MIN_ERRORS_SHOWN), paint);
  for (const list of section.lists) yield* leakList(list, paint, section.sourceLines);
  const stats = head.details.allocatorStats;
  if (stats) yield* ['', paint.bold('Allocator statistics'), ...indented(stats.map((line) => printable(line)))];
  yield* closingLines(head.notes, advice, paint);
}

function overview(heads: FindingsHead[]): string {
  return table(
    [{ title: 'Id', align: 'right' }, { title: 'Kind' }, { title: 'Of' }, { title: 'Result' }],
    heads.map((head) => [
      head.log ? `${head.log.id}, ${head.id}` : String(head.id),
      head.log ? 'log, scan' : head.kind,
      processName(head) || head.source,
      captureVerdict(head).text,
    ]),
  );
}

function* reportLines(sections: Section[], top: number, paint: Palette): Iterable<string> {
  const heads = sections.map(({ head }) => head);
  const several = sections.length > 1;
  yield verdictLine(overallVerdict(heads), paint);
  if (sections.length === 0) yield* paragraph(NO_CAPTURES_ADVICE, 'Next: ', paint.cyan);
  if (several) yield* ['', overview(heads)];
  for (const section of sections) {
    const title = printable(captureTitle(section.head));
    if (several)
      yield* ['', paint.dim('─'.repeat(80)), paint.bold(title), verdictLine(captureVerdict(section.head), paint)];
    else yield title;
    yield* sectionBody(section, top, paint);
  }
}

export const textFormat = {
  *render(captures, { top = DEFAULT_TOP, color = false }) {
    for (const line of reportLines(sectionsOf(captures, top), top, palette(color))) yield `${line}\n`;
  },
} satisfies ReportFormat;
