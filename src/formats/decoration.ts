// What tools and people put around the lines of a dump or a trace.
import { undecorated } from './log/decoration.js';

/** No prefix is longer. The limit bounds the work of every pattern here. */
const MAX_PREFIX_CHARS = 400;

const ODD_SPACE = /[^\S ]/g;
const CLOSING_MARKS = /(?:[ `"|*]|\*\/|-->|<br ?\/?>|<\/\w{1,5}>){1,12}$/;
/** logcat's `process` format ends a line with the tag: `E(  812) text  (tag)`. */
const PROCESS_PREFIX = /(?<!\w)[VDIWEFS?]\( *(?:\w{1,10}: *)?\d{1,7}\) /;
const PROCESS_SUFFIX = / {2}\([^()]{0,100}\)$/;

/** A line without colour, padding, odd white space and whatever follows its message. */
export function plainLine(text: string): string {
  const line = undecorated(text).replace(ODD_SPACE, ' ').trim();
  const bodyEnd = Math.max(0, line.length - MAX_PREFIX_CHARS);
  let tail = line.slice(bodyEnd);
  if (!/[^\w}]$/.test(tail) || /^\W*```/.test(line)) return line;
  if (PROCESS_PREFIX.test(line.slice(0, MAX_PREFIX_CHARS))) tail = tail.replace(PROCESS_SUFFIX, '');
  return (line.slice(0, bodyEnd) + tail.replace(CLOSING_MARKS, '')).trimEnd();
}

const REMARK_MARK = / (?:<[-=<]{1,9}|[-=]{1,9}>|[←⇐⬅→—]|(?:\/\/|\/\*|#|--|;)(?= ))/;

/** A record less what a reader has written after it, behind an arrow or a comment's mark: `<-- keeps growing`. */
export function withoutRemark(record: string): string {
  const start = record.search(REMARK_MARK);
  return start < 0 ? record : record.slice(0, start).trimEnd();
}

/** Up to the end of a log's tag or level, or else of a CI job's time. */
const LOG_HEAD = /^.*?(?:(?<![\w/])[VDIWEFSA?](?:\/[^:]*(?:: *\d+\))?:|\([\w :]*\d\))|\d +[VDIWEFSA?] +[^:]*:)/;
const STUDIO_HEAD = /(?<!\S)\d+-\d+ .{0,200}? [VDIWEFSA?](?: |$)/;
const CLOCK_HEAD = /^.*\d:\d\d:\d\d\S*/;
const GREP_HEAD = /^[^:]*\.\w+(?:[:-]\d+[:-]|:)/;
const PROSE = /(?<!\S)[A-Za-z']+,? +[a-z']+[,.:]?(?!\S)|(?<!\S)[A-Za-z][a-z]+,? *$|\w.*[`"'(]$/;

/** Whether the text before a record is a tool's prefix or a quotation's marks, and not a sentence about it. */
export function isPrefix(lead: string): boolean {
  if (lead.length > MAX_PREFIX_CHARS) return false;
  if (!/[a-z]/.test(lead)) return true;
  const head = LOG_HEAD.exec(lead) ?? STUDIO_HEAD.exec(lead) ?? CLOCK_HEAD.exec(lead) ?? GREP_HEAD.exec(lead);
  return !PROSE.test(head ? lead.slice(head.index + head[0].length) : lead);
}

export function isLogLine(line: string): boolean {
  const start = line.slice(0, MAX_PREFIX_CHARS);
  return LOG_HEAD.test(start) || STUDIO_HEAD.test(start) || /^-{9} (?:beginning of|switch to) /.test(start);
}

const MARKS_ONLY = /^[ >|#/*;]*$/;
const LONG_FORMAT_HEADER = /\[ [^[\]]*\d: *\w+ [VDIWEFS?]\/.* \]$/;
/** A prefix that stands before what was an empty line. */
const PREFIX_ONLY = /^(?:\S*[:-])?\d+[:-]$|^\W*\d{4}-\d\d-\d\dT[\d:.]+Z?\W*$/;

/** Whether a plain line says nothing of its own. */
export function isFiller(line: string): boolean {
  if (line.length > MAX_PREFIX_CHARS) return false;
  if (MARKS_ONLY.test(line) || PREFIX_ONLY.test(line) || LONG_FORMAT_HEADER.test(line)) return true;
  return LOG_HEAD.exec(line)?.[0] === line;
}

const SEPARATOR = /```|~~~|==> .* <==|^\W*------ |(?:^|[\s\w~/\]])\$ \S|[#%>] *(?:adb|cat|type|head|tail) /;

/** A fence, a shell prompt, or a file's or a section's heading. */
export const isSeparator = (line: string) => line.length <= MAX_PREFIX_CHARS && SEPARATOR.test(line);

/** A separator, or words that introduce what follows. */
export function isBoundary(line: string): boolean {
  return isSeparator(line) || (line.length <= MAX_PREFIX_CHARS && /[a-z\d)]:$/.test(line));
}

/** chatty's mark for entries that the log has dropped. */
export const isDroppedMark = (line: string) => /\bchatty\b.{0,200} (?:identical|expire) \d+ line/.test(line);
