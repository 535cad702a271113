import { printable } from '../terminal.js';

export interface Column {
  title: string;
  align?: 'right';
}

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
