import { printable } from '../terminal.js';

type Cell = string | number | bigint | null;

/** A spreadsheet runs such a cell as a formula, even in quotes, and some skip leading spaces first. */
const FORMULA = /^(?:[\t\r]|\s*[=+\-@])/;

function cellText(cell: Cell): string {
  if (typeof cell !== 'string') return String(cell ?? '');
  const text = (FORMULA.test(cell) ? "'" : '') + printable(cell);
  // Where `;` is the separator, what follows one would start a cell of its own.
  return /[",;]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

/** One record of RFC 4180, with its line end. */
export function csvRow(cells: Cell[]): string {
  return `${cells.map(cellText).join(',')}\r\n`;
}
