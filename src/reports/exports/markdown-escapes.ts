// Keeps a capture's text from being read as Markdown or HTML.
import { printable } from '../terminal.js';

/** More backticks than any run in the text. */
function fenceFor(text: string, shortest: number): string {
  const runs = text.match(/`+/g) ?? [];
  return '`'.repeat(runs.reduce((length, run) => Math.max(length, run.length + 1), shortest));
}

export function code(text: string): string {
  const fence = fenceFor(text, 1);
  const padding = /^[` ]|[` ]$|^$/.test(text) ? ' ' : '';
  return fence + padding + printable(text) + padding + fence;
}

/** A code host makes mentions, references, emoji and links of these even when they are escaped. */
const SELF_LINKING = /@|#\d|:\/\/|www\.|:[\w+-]+:/i;

/** For use after the start of a line. */
export function plain(text: string): string {
  return printable(text).replace(/\S+/g, (word) =>
    SELF_LINKING.test(word) ? code(word) : word.replace(/[\\`*_[\]<>&~|$#]/g, '\\$&'),
  );
}

/** Our own sentences, in which commands stand in backticks. */
export function prose(text: string): string {
  return text
    .split(/`([^`]+)`/)
    .map((part, index) => (index % 2 === 1 ? code(part) : plain(part)))
    .join('');
}

/** In a table, `|` ends the cell even within backticks. */
export const codeCell = (text: string) => code(text).replaceAll('|', '\\|');

export function codeBlock(lines: string[]): string {
  const body = lines.map(printable).join('\n');
  const fence = fenceFor(body, 3);
  return `${fence}text\n${body}\n${fence}`;
}
