// Reads what logcat and other tools put before a message or a record.
import { MAX_LEAD_CHARS } from './clean.js';

/** Who logged a line, as far as its prefix tells. */
export interface Thread {
  pid: number | null;
  tid: number | null;
  tag: string | null;
  /** In milliseconds, from no fixed start. */
  time: number | null;
  /** The container that Docker Compose names. Each has pids of its own. */
  stream: string;
}

export const UNKNOWN_THREAD: Thread = { pid: null, tid: null, tag: null, time: null, stream: '' };

/** No prefix is longer. The limit bounds the work of every pattern here. */
const MAX_PREFIX_CHARS = 300;

const LEVEL = '(?:[VDIWEFSA?]|VERBOSE|DEBUG|INFO|WARN|ERROR|ASSERT)';
const PID = String.raw`(?<pid>\d{1,7})`;
const TID = String.raw`(?<tid>\d{1,7}|0x[\da-f]{1,6})`;
const UID = String.raw`(?:\w+: ?)?`;
const TAG = '(?<tag>.*?) ?:(?: |$)';

/** For text whose white space is collapsed. The first that matches wins. */
const PREFIXES = [
  // [ 03-09 10:15:02.120 812: 815 E/malloc_debug ]
  String.raw`\[ [^[\]]*?\b${PID}: ?${TID} ${LEVEL}/(?<tag>.*?) \]`,
  // 03-09 10:15:02.120 812 815 E malloc_debug:
  String.raw`(?<![\w.+])(?<!\d\d:\d\d:)${PID} ${TID} ${LEVEL}(?:[ /]${TAG}| |$)`,
  // 2021-03-09 10:15:02.120 812-815/com.example.app E/malloc_debug:
  String.raw`(?<!\w)${PID}- ?${TID}(?:/\S*)? ${LEVEL}/${TAG}`,
  // E/malloc_debug( 812):
  String.raw`(?<!\w)${LEVEL}/(?<tag>.*?) ?\( ?${UID}${PID}\) ?:`,
  // E( 812: 815) and E( 812)
  String.raw`(?<!\w)${LEVEL}\( ?${UID}${PID}: ?${TID}\)`,
  String.raw`(?<!\w)${LEVEL}\( ?${PID}\)`,
  // 2024-03-09 10:15:02.120 812-815 malloc_debug com.example.app E
  // Android Studio can blank a repeated tag, so that column tells nothing.
  String.raw`(?<![\w.])(?<![a-z]-)${PID}-${TID} (?!\d\d:\d\d)(?:\S+ ){0,6}?${LEVEL}(?: |$)`,
  String.raw`:\d\d\.\d{3} ${PID} (?:\S+ ){0,6}?${LEVEL}(?: |$)`,
  // The same with the time or the level hidden.
  String.raw`(?<![\w.])(?<![a-z]-)(?=\d{3,7}-\d{3})${PID}-${TID}[ /]`,
  String.raw`(?:^\W*|:\d\d\.\d{3} )${PID} (?:malloc_debug|libmemunreachable|libc|DEBUG) (?!:)`,
  String.raw`^\W*${PID} (?:[a-zA-Z]\S* ){0,3}?[VDIWE](?: |$)`,
  // A part of Android Studio's export, pasted as text.
  String.raw`^\W*"pid": ${PID},`,
  // E/malloc_debug:
  String.raw`(?<![\w/])${LEVEL}/${TAG}`,
  // Standard error, where there is no log socket.
  String.raw`(?<![\w/])(?<tag>malloc_debug|libc|libmemunreachable|DEBUG) ?:(?: |$)`,
].map((pattern) => new RegExp(pattern));

function matchPrefix(text: string): RegExpExecArray | null {
  const collapsed = text.slice(0, MAX_PREFIX_CHARS).replace(/\s+/g, ' ');
  for (const pattern of PREFIXES) {
    const match = pattern.exec(collapsed);
    if (match) return match;
  }
  return null;
}

const TIME = /(?:(\d\d)-(\d\d) )?(\d\d):(\d\d):(\d\d\.\d{3})|(?<![\w.:])(\d{1,10}\.\d{3})(?=\d* )/g;
const STREAM = /^ ?([a-z][\w.-]*[_-]\d{1,3}) \| /i;

/** The last time in a prefix is the device's. One before it is a CI job's. */
function timeOf(prefix: string): number | null {
  let last: RegExpExecArray | null = null;
  for (let match; (match = TIME.exec(prefix));) last = match;
  if (!last) return null;
  const [, month = 0, day = 0, hours = 0, minutes = 0, seconds = last[6]] = last;
  const wholeMinutes = ((Number(month) * 31 + Number(day)) * 24 + Number(hours)) * 60 + Number(minutes);
  return wholeMinutes * 60_000 + Math.round(Number(seconds) * 1000);
}

function threadOf(match: RegExpExecArray): Thread {
  const { pid, tid, tag } = match.groups ?? {};
  return {
    pid: pid ? Number(pid) : null,
    tid: tid ? Number(tid) : null,
    tag: tag ?? null,
    time: timeOf(match.input.slice(0, match.index + match[0].length)),
    stream: STREAM.exec(match.input)?.[1] ?? '',
  };
}

/** The thread named by the text before a message, or null if that text is no prefix. */
export function threadOfLead(lead: string): Thread | null {
  const match = lead.trim() === '' ? null : matchPrefix(lead);
  return match && threadOf(match);
}

/** grep's `file:12:` and `file-12-`, a CI job's time and `[name]`, and `service_1 |`. */
const TOOL_PREFIX = /^(?:\W{0,8}?(?:\[[^\]]*\]|\S+ \||\S+[:-]\d+[:-]|\S+\.\w+[:-]|[\d-]+T[\d:.]+Z) ?){1,3}/;

/** The thread of a line with any other message. Its own words could pass for a prefix, so one must stand first. */
export function threadOfLine(line: string): Thread | null {
  // A bug report's section heading: what follows does not continue the log before it.
  if (line.startsWith('------ ')) return UNKNOWN_THREAD;
  const match = matchPrefix(line);
  if (!match) return null;
  const before = match.input.slice(0, match.index);
  const standsFirst = !/[a-z]/i.test(before.replace(TOOL_PREFIX, ''));
  return standsFirst || /\d\.\d{3}/.test(before + match[0]) ? threadOf(match) : null;
}

const PROCESS_PREFIX = /(?<![\w/])([VDIWEFS?])\(\s{0,5}(\w{1,10}:\s{0,5})?(\d{1,7})\)\s/;
const PROCESS_SUFFIX = /(\s?)\s\(([^()+]{0,100})\)(?:\s{0,20}(?:\*\/|-->|[`"|],?))?\s{0,20}$/;
const OWN_TAGS = ['malloc_debug', 'libmemunreachable', 'libc', 'chatty'];

/** Turns `E(  812) text  (tag)` into the brief format, so that every message ends its line. */
export function asBrief(line: string): string {
  const prefix = PROCESS_PREFIX.exec(line);
  const suffix = prefix && prefix.index < MAX_PREFIX_CHARS && PROCESS_SUFFIX.exec(line);
  if (!suffix) return line;
  const [start, level = '', , pid = ''] = prefix;
  const [, secondSpace, tag = ''] = suffix;
  // Without the suffix, two numbers are the thread format's pid and tid rather than a uid and a pid.
  if (!secondSpace && !OWN_TAGS.includes(tag)) return line;
  const message = line.slice(prefix.index + start.length, suffix.index);
  return `${line.slice(0, prefix.index)}${level}/${tag}(${pid}): ${message}`;
}

// Records need less than the thread: only whether the text around them is a prefix, filler or prose.

/** Up to the end of a log's tag or level, or else of a CI job's time. */
const LOG_HEAD =
  /^.*?(?:(?<![\w/])[VDIWEFSA?](?:\/[^:]*(?:: *\d+\))?:|\([\w :]*\d\))|\d +[VDIWEFSA?] +[^:]*:|^[> ]*[VDWEF] +[\w.-]+ *:)/;
const STUDIO_HEAD = /(?<!\S)\d+-\d+ .{0,200}? [VDIWEFSA?](?: |$)/;
const CLOCK_HEAD = /^.*\d:\d\d:\d\d\S*/;
const GREP_HEAD = /^[^:]*\.\w+(?:[:-]\d+[:-]|:)/;
const PROSE = /(?<!\S)[A-Za-z']+,? +[a-z']+[,.:]?(?!\S)|(?<!\S)[A-Za-z][a-z]+,? *$|\w.*[`"'(]$/;

/** Whether the text before a record is a tool's prefix or a quotation's marks, and not a sentence about it. */
export function isPrefix(lead: string): boolean {
  if (lead.length > MAX_LEAD_CHARS) return false;
  if (!/[a-z]/.test(lead)) return true;
  const head = LOG_HEAD.exec(lead) ?? STUDIO_HEAD.exec(lead) ?? CLOCK_HEAD.exec(lead) ?? GREP_HEAD.exec(lead);
  return !PROSE.test(head ? lead.slice(head.index + head[0].length) : lead);
}

export function isLogLine(line: string): boolean {
  const start = line.slice(0, MAX_LEAD_CHARS);
  return LOG_HEAD.test(start) || STUDIO_HEAD.test(start) || /^-{9} (?:beginning of|switch to) /.test(start);
}

const MARKS_ONLY = /^[ >|#/*;]*$/;
const LONG_FORMAT_HEADER = /\[ [^[\]]*\d: *\w+ [VDIWEFS?]\/.* \]$/;
/** A prefix that stands before what was an empty line. */
const PREFIX_ONLY = /^(?:\S*[:-])?\d+[:-]$|^\W*\d{4}-\d\d-\d\dT[\d:.]+Z?\W*$/;

/** Whether a plain line says nothing of its own. */
export function isFiller(line: string): boolean {
  if (line.length > MAX_LEAD_CHARS) return false;
  if (MARKS_ONLY.test(line) || PREFIX_ONLY.test(line) || LONG_FORMAT_HEADER.test(line)) return true;
  return LOG_HEAD.exec(line)?.[0] === line;
}

const SEPARATOR = /```|~~~|==> .* <==|^\W*------ |(?:^|[\s\w~/\]])\$ \S|[#%>] *(?:adb|cat|type|head|tail) /;

/** A fence, a shell prompt, or a file's or a section's heading. */
export const isSeparator = (line: string) => line.length <= MAX_LEAD_CHARS && SEPARATOR.test(line);

/** A separator, or words that introduce what follows. */
export function isBoundary(line: string): boolean {
  return isSeparator(line) || (line.length <= MAX_LEAD_CHARS && /[a-z\d)]:$/.test(line));
}

/** chatty's mark for entries that the log has dropped. */
export const isDroppedMark = (line: string) => /\bchatty\b.{0,200} (?:identical|expire) \d+ line/.test(line);
