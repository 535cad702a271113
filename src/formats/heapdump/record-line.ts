import type { DumpRecord } from './records.js';

/** Malloc debug keeps at most 256. */
export const MAX_FRAMES = 4096;

const IS = '[ :=]+';
// z 1  sz       32  num    3  bt 7a10014a2c 7a100141c8
const RECORD_START = String.raw`z${IS}[01],? +(?:sz|size)${IS}`;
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
export const RECORD_STARTS = [RECORD_START, MEDIA_START, PRODUCT_START].join('|');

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

const LAST_PC = /[ ,](?:0x)?(?=[a-f]*\d)[\da-f]{4,16},?(?= +(?:[([!?*]|\.\.|…|- |\p{L}+[.,:!?']*(?: |$)))/giu;
const OMISSION = /\.\.\.|…|\b(?:snip|truncated|omitted|cut|etc|more frames)|\b(?:0x)?(?=[a-f]*\d)[\da-f]{6,16}\b/i;

/**
 * Splits off a remark that has no mark before it: `bt 7a10014a2c (keeps growing)`.
 * `isCut`: it stands for frames that were left out, or among the frames.
 */
export function splitAtWords(line: string): { record: string; isCut: boolean } | null {
  const [last] = line.matchAll(LAST_PC);
  if (!last) return null;
  const end = last.index + last[0].length;
  return { record: line.slice(0, end), isCut: OMISSION.test(line.slice(end)) };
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
