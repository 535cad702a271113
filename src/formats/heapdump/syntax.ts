// The lines of a dump as devices write them, and as people and tools change them.
import { turnOnCommand } from '../../debug-options/device-commands.js';
import { isSeparator } from '../lines/prefix.js';
import { MEDIA_SERVER, type Dump, type DumpRecord } from './dump.js';

/** Malloc debug keeps at most 256. */
export const MAX_FRAMES = 4096;

const IS = '[ :=]+';
// z 1  sz       32  num    3  bt 7a10014a2c 7a100141c8
const Z_RECORD_START = String.raw`z${IS}[01],? +(?:sz|size)${IS}`;
const RECORD = new RegExp(
  String.raw`^z${IS}([01]),? +\w+${IS}(\d+),? +(?:num|count)${IS}(\d+),? +(?:bt|backtrace)(?:${IS}(.*)|:)?$`,
  'is',
);
// size       32, dup    3, 0xb6f1a3f2, 0xb6e04c10
const MEDIA_START = String.raw`size${IS}-?\d+ *, *dup\b`;
const MEDIA_RECORD = new RegExp(String.raw`^size${IS}(-?\d+) *, *dup${IS}(\d+) *(?:,(.*))?$`, 'is');
// 96 bytes ( 32 bytes * 3 allocations )      with its frames on the lines below
const PRODUCT_START = String.raw`(?<!\d)\d{1,20} +bytes +\( *\d+ +bytes +\*`;
const PRODUCT_RECORD = /^\d+ +bytes +\( *(\d+) +bytes +\* +(\d+) +allocations? *\)()$/;

/** How a record of any form begins, as a pattern without groups. */
const RECORD_STARTS = [Z_RECORD_START, MEDIA_START, PRODUCT_START].join('|');

const PC = /^(?:0x)?([0-9a-f]{1,16})$/i;

/** The media server leaves this bit in a size. It marks a block that an app allocated, as `z 1` does. */
const ZYGOTE_CHILD_FLAG = 2 ** 31;

export function parseRecord(line: string, isCut: boolean): DumpRecord | null {
  const match = RECORD.exec(line);
  return match && recordOf(match[1] === '0', Number(match[2]), Number(match[3]), match[4], isCut);
}

export function parseMediaRecord(line: string, lacksLineEnd: boolean): DumpRecord | null {
  // This form has no END to show that it is whole, and a pasted list often lacks its last line end.
  const isCut = lacksLineEnd && !/0x[0-9a-f]{8,16}$|\)$/.test(line);
  const match = MEDIA_RECORD.exec(line) ?? PRODUCT_RECORD.exec(line);
  // With no comma after it, `dup` itself may have lost digits.
  if (!match || (isCut && match[3] === undefined)) return null;
  const printed = Number(match[1]);
  const isFlagged = printed < 0 || printed >= ZYGOTE_CHILD_FLAG;
  const size = isFlagged ? printed - Math.sign(printed) * ZYGOTE_CHILD_FLAG : printed;
  return size < 0 ? null : recordOf(!isFlagged, size, Number(match[2]), match[3], isCut);
}

const BEFORE_STACK = /\b(?:bt|backtrace)\b|\bdup[ :=]+\d+ *,|(?<=\bnum +\d+) +(?:\.\.|…)/i;
const DOTS = /[[(<]?(?:\.(?: ?\.)+|…)/;
const LAST_PC = /[ ,](?:0x)?(?=[a-f]*\d)[\da-f]{4,16},?(?= +(?:[([<!?*]|\.\.|…|- |\p{L}+[.,:!?']*(?: |$)))/iu;
const OMISSION = /\.\.|…|\b(?:snip|truncated|omitted|cut|etc|more frames)|\b(?:0x)?(?=[a-f]*\d)[\da-f]{6,16}\b/i;

/**
 * Splits off dots, or a remark that has no mark before it: `bt 7a10014a2c (keeps growing)`.
 * `lacksFrames`: it stands for frames that were left out, or among the frames. `isCut`: the dots touch the last pc.
 */
export function splitAtWords(line: string): { record: string; lacksFrames: boolean; isCut: boolean } | null {
  // A size can look like a pc.
  const start = line.search(BEFORE_STACK);
  if (start < 0) return null;
  const stack = line.slice(start);
  const last = LAST_PC.exec(stack);
  const end = start + Math.min(last ? last.index + last[0].length : Infinity, DOTS.exec(stack)?.index ?? Infinity);
  if (end === Infinity) return null;
  const [record, rest] = [line.slice(0, end), line.slice(end)];
  const isCut = /[\dxa-f]$/i.test(record) && !rest.startsWith(' ');
  return {
    record: record.trimEnd().replace(/\bnum +\d+$/, '$& bt'),
    lacksFrames: OMISSION.test(rest.replaceAll('. .', '..')),
    isCut,
  };
}

function recordOf(zygote: boolean, size: number, num: number, stack: string | undefined, isCut: boolean) {
  if (![size, num, size * num].every(Number.isSafeInteger)) return null;
  const words = stack?.match(/[^\s,]+/g) ?? ([] as string[]);
  if (words.length > MAX_FRAMES) return null;
  // Half a pc would name the wrong code. It is taken for whole only if it is as long as its neighbour.
  if (isCut && (words.at(-1)?.length ?? 0) < (words.at(-2)?.length ?? Infinity)) words.pop();

  const pcHalves = new Int32Array(2 * words.length);
  for (const [frame, word] of words.entries()) {
    const digits = PC.exec(word)?.[1];
    if (digits === undefined) return null;
    pcHalves[2 * frame] = parseInt(digits.slice(0, -8) || '0', 16);
    pcHalves[2 * frame + 1] = parseInt(digits.slice(-8), 16);
  }
  return { zygote, size, num, pcHalves, depth: words.length, isCut };
}

const LABEL_END = String.raw`[ :=*]+`;
const COUNT = String.raw`(\d{1,3}(?:,\d{3}){1,4}|\d{1,15})`;
const countOf = (text = '') => Number(text.replaceAll(',', ''));

interface HeaderLine {
  /** How the line begins, as a pattern without groups. */
  label: string;
  pattern: RegExp;
  isSet(dump: Dump): boolean;
  set(dump: Dump, match: RegExpExecArray): void;
}

function headerLine(label: string, value: string, isSet: HeaderLine['isSet'], set: HeaderLine['set']): HeaderLine {
  return { label, pattern: new RegExp(`^${label}${value}$`, 'i'), isSet, set };
}

const hasBytes = (dump: Dump) => dump.statedBytes !== undefined;
const hasBacktraceSize = (dump: Dump) => dump.details.backtraceSize !== undefined;
const setBacktraceSize: HeaderLine['set'] = (dump, [, size]) => {
  dump.details.backtraceSize = countOf(size);
};

export const HEADER_LINES = [
  headerLine(
    'Build +fingerprint',
    `${LABEL_END}['‘’"“]?(.*?)['’”]?`,
    (dump) => dump.details.buildFingerprint !== undefined,
    (dump, [, fingerprint]) => {
      dump.details.buildFingerprint = fingerprint;
    },
  ),
  headerLine('Total +memory', `${LABEL_END}${COUNT}(?: *bytes| *B)?`, hasBytes, (dump, [, bytes]) => {
    dump.statedBytes = countOf(bytes);
  }),
  headerLine(
    'Allocations? +(?:records?|count)',
    `${LABEL_END}${COUNT}`,
    (dump) => dump.statedRecords !== undefined,
    (dump, [line, records]) => {
      dump.statedRecords = countOf(records);
      if (/count/i.test(line)) dump.details.version ??= MEDIA_SERVER;
    },
  ),
  headerLine('Back ?trace +size', `${LABEL_END}${COUNT}`, hasBacktraceSize, setBacktraceSize),
  headerLine(
    'WARNING: +mismatched +backtrace +sizes',
    String.raw` +\((\d+) +vs\. +\d+\)`,
    hasBacktraceSize,
    setBacktraceSize,
  ),
  // 4192 bytes in 2 allocations
  headerLine(
    String.raw`(?=\d{1,15} +bytes +in +\d+ +allocations$)`,
    String.raw`(\d+)\D+(\d+)\D+`,
    hasBytes,
    (dump, [, bytes, records]) => {
      dump.statedBytes = countOf(bytes);
      dump.statedRecords = countOf(records);
      dump.hasVagueHeader = true;
    },
  ),
];

const TITLE_START = String.raw`Android +Native +Heap +Dump[ :]+v?\d+\.\d+`;
export const TITLE = new RegExp(`^${TITLE_START}$`, 'i');
export const NO_MAPS = 'Could not open /proc/self/maps';
const MAPPING_START = String.raw`[\da-f]{1,16}-[\da-f]{1,16} +[-r][-w][-x][ps]`;
/** The longest that linkers make by themselves. */
export const WHOLE_BUILD_ID = /: [\da-f]{40}$/;

export const REFUSALS = [
  {
    start: 'Native heap dump not available',
    problem:
      'says that no heap dump is available: the process ran without the `backtrace` option of malloc debug. ' +
      `Run the commands that \`${turnOnCommand('backtrace')} --app PACKAGE\` prints, and dump the heap again.`,
  },
  {
    start: 'BYTES +%TOTAL +%PARENT +COUNT',
    problem:
      'is the tree that native_heapdump_viewer prints, which has lost the sizes of the blocks. ' +
      'Name the heap dump that it was made from.',
  },
].map((refusal) => ({ ...refusal, pattern: new RegExp(`^${refusal.start}`) }));

/** These show a dump by themselves, even where a cut line runs into them. */
const STRONG_STARTS = [TITLE_START, RECORD_STARTS, ...REFUSALS.map(({ start }) => start)].join('|');
const WORD_STARTS = [
  ...HEADER_LINES.map(({ label }) => label),
  String.raw`bt_info +\{`,
  MAPPING_START,
  `MAPS(?=:?$| +(?:${MAPPING_START}|END|Could))`,
  NO_MAPS,
  'END(?=$| +(?:Build id|Android))',
  'Build id of ',
].join('|');
export const ITEM_START = new RegExp(String.raw`${STRONG_STARTS}|(?<![\w/.])(?:${WORD_STARTS})`, 'i');
export const ITEM_STARTS = new RegExp(ITEM_START, 'gi');
const STRONG_START = new RegExp(`${STRONG_STARTS}|Backtrace size: +\\d+$`, 'i');
export const RECORD_START = new RegExp(RECORD_STARTS, 'i');
/** What is left of a record, of its wrapped stack, of `bt_info` or of a mapping. */
export const DAMAGED_RECORD =
  /\bsz +\S+ +num\b|(?<![\w-])z +[01](?: +s|$)|\bsize +-?\d+(?:, *d|,?$)|bt_info|" [\da-f]+\}|^\W*(?:(?:0x)?[\da-f]{6,16},?(?: +|$)){1,4}|^\W*[\da-f]{8,}-/;

/** A log entry is cut at 1023 bytes by bionic, and at a little over 4000 by logd. */
export function isCutByLog(record: string): boolean {
  const { length } = record;
  if (!((length >= 1020 && length <= 1023) || (length >= 4000 && length <= 4076))) return false;
  const [before = '', last = ''] = record.split(/[ ,]+/).slice(-2);
  return last.length < before.length;
}

/** Whether a plain line is worth giving to the parser when no dump is near. */
export const mentionsDump = (line: string) => STRONG_START.test(line);

/** Nothing wraps a shorter line. */
const MIN_WRAPPED_CHARS = 56;
const MAX_JOINED_CHARS = 1 << 17;
const MIN_PC_DIGITS = 6;

const STACK_START = /\bnum +\d+ +bt\b|\bdup +\d+,/;
const NAMELESS_MAPPING = / [-r][-w][-x][ps] +[\da-f]+ +\w+:\w+ +\d+$/;
const PCS = /^(?:(?:0x)?[\da-f]{1,16},?(?: +|$))+$/;

/** Whether the next line could be the rest of this plain line. */
export function mayBeWrapped(line: string): boolean {
  if (line.length > MAX_JOINED_CHARS) return false;
  return (line.length >= MIN_WRAPPED_CHARS && STACK_START.test(line)) || NAMELESS_MAPPING.test(line);
}

/** The two lines as one, or null if `next` is not the rest of `line`. */
export function unwrapped(line: string, next: string): string | null {
  const rest = next.replace(/^[ >|]+/, '');
  if (NAMELESS_MAPPING.test(line))
    return /^(?:\/\w|\[(?:anon|stack|heap|v\w+)\b)/.test(rest) ? `${line} ${rest}` : null;
  if (rest.length > MAX_JOINED_CHARS || !PCS.test(rest)) return null;
  const [before = '', last = ''] = line.slice(-64).split(/[ ,]+/).filter(Boolean).slice(-2);
  const [first = '', after = ''] = rest.split(/[ ,]+/, 2);
  if (last.length + first.length <= Math.max(before.length, after.length)) return line + rest;
  return first.length >= MIN_PC_DIGITS && (last.length >= MIN_PC_DIGITS || last === 'bt') ? `${line} ${rest}` : null;
}

export const DIFF_PROBLEM =
  'is the output of `diff` on two heap dumps, whose records cannot be added up. ' +
  'Compare the dumps themselves: `mdtool diff BEFORE AFTER`.';

const RANGE = String.raw`\d{1,7}(?:,\d{1,7})?`;
// 5,6c5      and then lines that begin with < or >
const NORMAL_HUNK = new RegExp(`^((?:> ?)*)${RANGE}[acd]${RANGE}$`);
// @@ -5,7 +5,8 @@
const UNIFIED_HUNK = /^[> ]*@@ -\d+(?:,(\d+))? \+\d+(?:,(\d+))? @@/;
// *** 5,11 ****      --- 5,12 ----      A plain line has lost its closing stars.
const CONTEXT_HUNK = /^[> ]*(?:\*{3} (\d+),(\d+)|-{3} (\d+),(\d+) -{4})$/;
/** No quotation has these marks, so they show a diff whose hunk headers were left out. */
const REMOVED_RECORD = new RegExp(`^((?:> ?)*)< *(?:${RECORD_STARTS})`, 'i');
const CHANGED_RECORD = new RegExp(`^[> ]*(?:[-+]|! )(?:${RECORD_STARTS})`, 'i');
const CONTEXT_LINES = 6;
const TWO_HEADERS = /^[> ]*(Android Native Heap Dump|Allocation count|Total memory):? +[v\d.]+ +(?:\| +)?\1/;
const TWO_RECORDS = new RegExp(String.raw`^[> ]*(?:${RECORD_STARTS})[^|]* \| +(?:${RECORD_STARTS})`, 'i');

/** Follows a text line by line, to tell which lines are a diff's. */
export class DiffOutput {
  /** In the normal format: the quote marks before each line. */
  private quote: string | null = null;
  /** In the other formats an unchanged line has no mark, so only a count tells how far a hunk can reach. */
  private linesLeft = 0;
  private followsHeader = false;

  /** Takes every plain line that is not empty. */
  holds(line: string): boolean {
    const { followsHeader } = this;
    const hunkLines = hunkLength(line);
    this.followsHeader = hunkLines !== null;
    if (hunkLines !== null) this.linesLeft = hunkLines + 1;
    else if (TWO_HEADERS.test(line) || TWO_RECORDS.test(line)) this.linesLeft = Infinity;
    else if (CHANGED_RECORD.test(line)) this.linesLeft = Math.max(this.linesLeft, CONTEXT_LINES + 1);
    else if (this.linesLeft > 0 && (isSeparator(line) || (TITLE.test(line) && !followsHeader))) this.linesLeft = 0;
    if (this.linesLeft > 0) {
      this.linesLeft--;
      return true;
    }
    const { quote } = this;
    if (quote !== null && line.startsWith(quote) && /^ *(?:[<>\\]|---$)/.test(line.slice(quote.length))) return true;
    const removed = REMOVED_RECORD.exec(line);
    // A hunk's header can also be the wrapped end of a stack, so it is left to the dump.
    this.quote = (removed ?? NORMAL_HUNK.exec(line))?.[1]?.trimEnd() ?? null;
    return removed !== null;
  }
}

/** The most lines that can belong to a hunk with this header. */
function hunkLength(line: string): number | null {
  const unified = UNIFIED_HUNK.exec(line);
  if (unified) return Number(unified[1] ?? 1) + Number(unified[2] ?? 1);
  const context = CONTEXT_HUNK.exec(line);
  return context && Math.max(0, Number(context[2] ?? context[4]) - Number(context[1] ?? context[3])) + 1;
}
