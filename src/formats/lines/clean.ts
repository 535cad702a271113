// Removes what terminals, web pages, chat and people add to a line.

/** `grep --color` can put its codes inside a word, where they would hide that word's anchor. */
export const GREP_COLOR_ANCHOR = ';31m\x1b[K';

/* eslint-disable no-control-regex -- control characters are what is looked for */
const MAY_BE_DECORATED = /[\0\x1b\\&^\u200b-\u200f\u2060\u241b\ufeff\ufffd]|<[/a-z]|\[[\d;]{1,20}m/;
/** The escape character itself, its spellings in logs of logs, or nothing where a paste lost it. */
const TERMINAL_CODE =
  /(?:\x1b|\^\[|\u241b|\ufffd|#033|\\(?:033|x1[bB]|u001[bB]|e))\[[\d;?]{0,30}[A-Za-z]|\[\d[\d;]{0,20}m|\x1b\(B/g;
const INVISIBLE = /[\0\u200b-\u200f\u2060\ufeff]|(?:\^M){1,2}\$?$/g;
/* eslint-enable no-control-regex */

/** An opening tag with no attribute could be a template's argument, and does no harm before a message. */
const HTML_TAG = /<\/[a-z]{1,10}>|<[a-z]{1,10} [a-z-]{1,20}=["'][^<>]{0,300}>/g;
const ENTITY = /&(?:#(\d{1,5})|#x([\da-f]{1,4})|(lt|gt|amp|quot|apos|nbsp));/gi;
const NAMED_ENTITIES: Record<string, string> = { lt: '<', gt: '>', amp: '&', quot: '"', apos: "'", nbsp: ' ' };
/** `-v printable` spells UTF-8 so. */
const ESCAPED_BYTES = /(?:\\x[89A-F][\dA-F]){2,}/g;
/** After a backslash: it does not part the folders of a Windows path, as in `C:/src\native-lib.cpp`. */
const NOT_IN_PATH = String.raw`(?<!\b[A-Z]:[\\/][^:]{1,260})`;
/** Markdown's and JSON's. */
const ESCAPE = new RegExp(String.raw`\\(?:u([\da-fA-F]{4})|t(?=[\s#])|([!-\-/:-@[-\x60{-~]|${NOT_IN_PATH}\.))`, 'g');

const entityText = (_: string, decimal?: string, hex?: string, name = '') =>
  NAMED_ENTITIES[name.toLowerCase()] ?? String.fromCharCode(decimal ? Number(decimal) : parseInt(hex!, 16));
const escapedText = (_: string, hex?: string, mark = ' ') => (hex ? String.fromCharCode(parseInt(hex, 16)) : mark);

/** That of `cat -n`, which could pass for a pid. */
const LINE_NUMBER = /^ {1,5}\d{1,5}\t/;

export function undecorated(numbered: string): string {
  const line = numbered[6] === '\t' ? numbered.replace(LINE_NUMBER, '') : numbered;
  if (!MAY_BE_DECORATED.test(line)) return line;
  return line
    .replace(TERMINAL_CODE, '')
    .replace(INVISIBLE, '')
    .replace(HTML_TAG, '')
    .replace(ENTITY, entityText)
    .replace(ESCAPED_BYTES, (bytes) => Buffer.from(bytes.replaceAll('\\x', ''), 'hex').toString())
    .replace(ESCAPE, escapedText);
}

/** `-v long -v printable` and JSON write a line end as `\n` or `\x0A`. */
const LINE_BREAK = new RegExp(
  String.raw`(?:\\r)?\\(?:n${NOT_IN_PATH}|x0A)|\r+|<br ?/?>|</(?:p|div|li|tr)>|[\u0085\u2028\u2029]`,
);

/** The lines that stand between two real line ends. */
export function linesWithin(line: string): string[] {
  let end = line.length;
  while (line[end - 1] === '\r') end--;
  const text = line.slice(0, end);
  return LINE_BREAK.test(text) ? text.split(LINE_BREAK) : [text];
}

/** Nothing that tools put before or after a record is longer. The limit bounds the work of the patterns. */
export const MAX_LEAD_CHARS = 400;

const ODD_SPACE = /[^\S ]/g;
const CLOSING_MARKS = /(?:[ `"|*]|\*\/|-->|<br ?\/?>|<\/\w{1,5}>){1,12}$/;
/** logcat's `process` format ends a line with the tag: `E(  812) text  (tag)`. */
const PROCESS_PREFIX = /(?<!\w)[VDIWEFS?]\( *(?:\w{1,10}: *)?\d{1,7}\) /;
const PROCESS_SUFFIX = / {2}\([^()]{0,100}\)$/;

/** A line without colour, padding, odd white space and whatever follows its message. */
export function plainLine(text: string): string {
  const line = undecorated(text).replace(ODD_SPACE, ' ').trim();
  const bodyEnd = Math.max(0, line.length - MAX_LEAD_CHARS);
  let tail = line.slice(bodyEnd);
  if (!/[^\w}]$/.test(tail) || /^\W*```/.test(line)) return line;
  if (PROCESS_PREFIX.test(line.slice(0, MAX_LEAD_CHARS))) tail = tail.replace(PROCESS_SUFFIX, '');
  return (line.slice(0, bodyEnd) + tail.replace(CLOSING_MARKS, '')).trimEnd();
}

const REMARK_MARK = / (?:<[-=<]{1,9}|[-=]{1,9}>|[←⇐⬅→—]|(?:\/\/|\/\*|#|--|;)(?= ))/;

/** A record less what a reader has written after it, behind an arrow or a comment's mark: `<-- keeps growing`. */
export function withoutRemark(record: string): string {
  const start = record.search(REMARK_MARK);
  return start < 0 ? record : record.slice(0, start).trimEnd();
}
