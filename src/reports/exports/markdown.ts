// The Markdown report. A capture's text is escaped, so that it is never read as Markdown or HTML.

import type { FoldedCapture } from '../../analysis/stacks/folded-capture.js';
import { printable } from '../../base/printable.js';
import type { Frame } from '../../model/stack.js';
import { findingsIn, withSeriesJoined } from '../findings.js';
import type { RenderOptions } from '../format.js';
import {
  distinctErrors,
  leadingVerdict,
  sectionOf,
  type BlockList,
  type Section,
  type ShownError,
} from '../section.js';
import { UNLISTED, unlistedIn, type Share } from '../shares.js';
import { palette } from '../terminal.js';
import { reachableLines, stackLines } from '../text/entries.js';
import { storedSeriesLines } from '../text/heap-growth.js';
import { snapshotLines } from '../text/heap.js';
import { formatCount, inProcesses } from '../units.js';
import { contextOf, NO_CAPTURES_ADVICE, REACHABLE_TITLE } from '../wording/advice.js';
import { damagePicture } from '../wording/bytes.js';
import { errorHeading, explain, labelledStacks, NO_ERROR_STACKS } from '../wording/errors.js';
import { describeFrame, leakClues, leakHeading } from '../wording/leaks.js';
import { unitTitle } from '../wording/profiles.js';
import { captureTitle, captureVerdict } from '../wording/verdict.js';
import { blamedFrame, mainStack } from './common.js';

/** A code host makes mentions, references, emoji and links of these even when they are escaped. */
const SELF_LINKING = /@|#\d|:\/\/|www\.|:[\w+-]+:/i;

/** Small, since a comment on a pull request is limited in length. */
const DEFAULT_TOP = 10;
const MIN_ERRORS_SHOWN = 20;
const FRAMES_FROM_BLAME = 12;

/** More backticks than any run in the text. */
function fenceFor(text: string, shortest: number): string {
  const runs = text.match(/`+/g) ?? [];
  return '`'.repeat(runs.reduce((length, run) => Math.max(length, run.length + 1), shortest));
}

function code(text: string): string {
  const fence = fenceFor(text, 1);
  const padding = /^[` ]|[` ]$|^$/.test(text) ? ' ' : '';
  return fence + padding + printable(text) + padding + fence;
}

/** For use after the start of a line. */
function plain(text: string): string {
  return printable(text).replace(/\S+/g, (word) =>
    SELF_LINKING.test(word) ? code(word) : word.replace(/[\\`*_[\]<>&~|$#]/g, '\\$&'),
  );
}

/** Our own sentences, in which commands stand in backticks. */
function prose(text: string): string {
  return text
    .split(/`([^`]+)`/)
    .map((part, index) => (index % 2 === 1 ? code(part) : plain(part)))
    .join('');
}

/** In a table, `|` ends the cell even within backticks. */
const codeCell = (text: string) => code(text).replaceAll('|', '\\|');

function codeBlock(lines: string[]): string {
  const body = lines.map(printable).join('\n');
  const fence = fenceFor(body, 3);
  return `${fence}text\n${body}\n${fence}`;
}

const stack = (frames: Frame[]) => stackLines(frames, palette(false), FRAMES_FROM_BLAME);

const collapsed = (summary: string, lines: string[]) =>
  `<details><summary>${summary}</summary>\n\n${codeBlock(lines)}\n\n</details>`;

function blamed(frames: Frame[], quote: (text: string) => string): string | undefined {
  const frame = blamedFrame(frames);
  if (!frame) return undefined;
  const { name, place } = describeFrame(frame);
  return quote(name) + (place && ` at ${quote(place)}`);
}

function* errorBlocks(error: ShownError, index: number): Iterable<string> {
  const { meaning, next } = explain(error);
  const where = blamed(mainStack(error), code);
  const stacks = labelledStacks(error).flatMap(({ label, frames }) => [`${label}:`, ...stack(frames)]);
  yield `**${index + 1}. ${errorHeading(error)}${inProcesses(error.processes)}**${where ? `: ${where}` : ''}`;
  yield `What happened: ${plain(meaning)} Next: ${prose(next)}`;
  yield collapsed('Details', [...damagePicture(error), ...(stacks.length > 0 ? stacks : [NO_ERROR_STACKS])]);
}

const tableRow = (rank: number | '', { bytes, blocks }: Share, what: string) =>
  `| ${rank} | ${formatCount(bytes)} | ${formatCount(blocks)} | ${what} |`;

function* leakBlocks({ head, title, leaks, rest }: BlockList, unlisted: Share | null): Iterable<string> {
  const rows = leaks.map((leak, index) => {
    const type = leak.type ? `, of type ${codeCell(leak.type)}` : '';
    return tableRow(index + 1, leak, (blamed(leak.frames, codeCell) ?? 'no stack') + type);
  });
  if (unlisted) rows.push(tableRow('', unlisted, UNLISTED));
  if (rows.length > 0) {
    yield `#### ${title}`;
    yield [`| # | Bytes | ${unitTitle(head)} | Allocated by |`, '| --: | --: | --: | :-- |', ...rows].join('\n');
  }
  yield* rest.map(prose);
  if (leaks.length === 0) return;
  const details = leaks.flatMap((leak, index) => [
    ...(index > 0 ? [''] : []),
    `${index + 1}. ${leakHeading(leak, head)}`,
    ...leakClues(leak),
    ...stack(leak.frames),
  ]);
  yield collapsed('Stacks', details);
}

function* sectionBlocks(
  { head, errors: all, lists, advice }: Section,
  top: number,
  captures: FoldedCapture[],
): Iterable<string> {
  yield code(captureTitle(head));
  yield prose(contextOf(head).join(' '));
  for (const warning of head.warnings) yield `> **Warning:** ${plain(warning)}`;
  const errors = all.slice(0, Math.max(top, MIN_ERRORS_SHOWN));
  if (errors.length > 0) yield '#### Errors';
  for (const [index, error] of errors.entries()) yield* errorBlocks(error, index);
  const hidden = all.length - errors.length;
  if (hidden > 0) yield `Not shown: ${formatCount(hidden)} more. \`--top ${all.length}\` shows all.`;
  for (const list of lists) yield* leakBlocks(list, unlistedIn(captures.find(({ head }) => head === list.head)!));
  const reachable = [...reachableLines(head, top, palette(false), null)];
  if (reachable.length > 0) yield collapsed(REACHABLE_TITLE, reachable.slice(1));
  for (const note of head.notes) yield `**Note:** ${plain(note)}`;
  for (const step of advice) yield `**Next:** ${prose(step)}`;
}

function* blocks(captures: FoldedCapture[], { top = DEFAULT_TOP, verdict }: RenderOptions): Iterable<string> {
  const all = findingsIn(captures, verdict);
  const { shown, processesWith, leftOut } = distinctErrors(withSeriesJoined(all));
  const heads = all.map(({ head }) => head);
  yield `## mdtool: ${plain(leadingVerdict(shown, heads, verdict).text)}`;
  if (all.length === 0) yield prose(NO_CAPTURES_ADVICE);
  for (const findings of shown) {
    const { head, capture, series } = findings;
    if (all.length > ((series ?? head.dumps)?.length ?? 1)) yield `### ${captureVerdict(head).text}`;
    if (head.kind === 'heap') {
      const paint = palette(false);
      yield codeBlock([...(series ? storedSeriesLines(series, paint, top) : snapshotLines(capture, paint, top))]);
      continue;
    }
    const errors = head.errors.map((error) => ({ ...error, processes: processesWith(head, error) }));
    yield* sectionBlocks({ ...sectionOf(findings, top), errors }, top, captures);
  }
  yield* leftOut.map(prose);
}

export function* render(captures: FoldedCapture[], options: RenderOptions): Iterable<string> {
  for (const block of blocks(captures, options)) if (block) yield `${block}\n\n`;
}
