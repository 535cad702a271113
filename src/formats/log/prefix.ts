/** Who logged a line, as far as its prefix tells. */
export interface Thread {
  pid: number | null;
  tid: number | null;
  tag: string | null;
}

export const UNKNOWN_THREAD: Thread = { pid: null, tid: null, tag: null };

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
  String.raw`(?<![\w.:+-])${PID} ${TID} ${LEVEL}(?:[ /]${TAG}| |$)`,
  // 2021-03-09 10:15:02.120 812-815/com.example.app E/malloc_debug:
  String.raw`(?<![\w-])${PID}- ?${TID}(?:/\S*)? ${LEVEL}/${TAG}`,
  // E/malloc_debug( 812):
  String.raw`(?<!\w)${LEVEL}/(?<tag>.*?) ?\( ?${UID}${PID}\) ?:`,
  // E( 812: 815) and E( 812)
  String.raw`(?<!\w)${LEVEL}\( ?${UID}${PID}: ?${TID}\)`,
  String.raw`(?<!\w)${LEVEL}\( ?${PID}\)`,
  // 2024-03-09 10:15:02.120 812-815 malloc_debug com.example.app E
  // Android Studio can blank a repeated tag, so that column tells nothing.
  String.raw`(?<!\S)${PID}-${TID} (?!\d\d:\d\d)(?:\S+ ){0,6}?${LEVEL}(?: |$)`,
  String.raw`:\d\d\.\d{3} ${PID} (?:\S+ ){0,6}?${LEVEL}(?: |$)`,
  // E/malloc_debug:
  String.raw`(?<![\w/])${LEVEL}/${TAG}`,
  // Standard error, where there is no log socket.
  String.raw`(?<![\w/])(?<tag>malloc_debug|libc|libmemunreachable|DEBUG) ?:(?: |$)`,
].map((source) => new RegExp(source));

function matchPrefix(text: string): RegExpExecArray | null {
  const collapsed = text.slice(0, MAX_PREFIX_CHARS).replace(/\s+/g, ' ');
  for (const pattern of PREFIXES) {
    const match = pattern.exec(collapsed);
    if (match) return match;
  }
  return null;
}

function threadOf({ groups = {} }: RegExpExecArray): Thread {
  const { pid, tid, tag } = groups;
  return { pid: pid ? Number(pid) : null, tid: tid ? Number(tid) : null, tag: tag ?? null };
}

/** The thread named by the text before a message, or null if that text is no prefix. */
export function threadOfLead(lead: string): Thread | null {
  const match = matchPrefix(lead);
  return match && threadOf(match);
}

/** The thread of a line with any other message. Its own words could pass for a prefix, so one must stand first. */
export function threadOfLine(line: string): Thread | null {
  // A bug report's section heading: what follows does not continue the log before it.
  if (line.startsWith('------ ')) return UNKNOWN_THREAD;
  const match = matchPrefix(line);
  if (!match) return null;
  const before = match.input.slice(0, match.index);
  return !/[a-z]/i.test(before) || /\d\.\d{3}/.test(before) ? threadOf(match) : null;
}

// eslint-disable-next-line no-control-regex -- the escape character is what is looked for
const COLOR = /\x1b\[[\d;]{0,20}m/g;
const PROCESS_PREFIX = /^[\s>]{0,20}([VDIWEFS?])\(\s{0,5}(\w{1,10}:\s{0,5})?(\d{1,7})\)/;
const PROCESS_SUFFIX = /\s\s\(([^()+]{0,100})\)\s{0,20}$/;

/** Drops color, and turns `E(  812) text  (tag)` into the brief format, so that every message ends its line. */
export function undecorated(line: string): string {
  const plain = line.includes('\x1b') ? line.replace(COLOR, '') : line;
  const prefix = PROCESS_PREFIX.exec(plain);
  // Without the suffix, two numbers are the thread format's pid and tid rather than a uid and a pid.
  const suffix = prefix && PROCESS_SUFFIX.exec(plain);
  if (!suffix) return plain;
  return `${prefix[1]!}/${suffix[1]!}(${prefix[3]!}):${plain.slice(prefix[0].length, suffix.index)}`;
}
