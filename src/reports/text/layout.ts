// Paragraphs and tables for a terminal.
import { printable } from '../../base/printable.js';
import type { Palette } from '../terminal.js';

const WIDTH = 100;

/** Stands between two captures. */
export const RULE = '─'.repeat(80);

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

export function* closingLines(notes: string[], advice: string[], paint: Palette): Iterable<string> {
  if (notes.length + advice.length > 0) yield '';
  for (const note of notes) yield* paragraph(note, 'Note: ', paint.dim);
  for (const step of advice) yield* paragraph(step, 'Next: ', paint.cyan);
}

export interface Column {
  title: string;
  align?: 'right';
}

/** Columns of figures. */
export const rightAligned = (...titles: string[]) => titles.map((title): Column => ({ title, align: 'right' }));

/** A title line and a line for each row, with no final newline. Cells are made printable, so they cannot be coloured. */
export function table(columns: Column[], rows: string[][]): string {
  const lines = [columns.map(({ title }) => title), ...rows].map((cells) => cells.map(printable));
  const widths = columns.map((_, index) => lines.reduce((most, cells) => Math.max(most, cells[index]?.length ?? 0), 0));
  const pad = (cell: string, index: number) =>
    columns[index]!.align === 'right' ? cell.padStart(widths[index]!) : cell.padEnd(widths[index]!);
  return lines
    .map((cells) =>
      columns
        .map((_, index) => pad(cells[index] ?? '', index))
        .join('  ')
        .trimEnd(),
    )
    .join('\n');
}
