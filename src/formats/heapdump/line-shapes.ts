// How the lines of a dump begin, wherever they stand in a plain line.
import { turnOnCommand } from '../../debug-options/device-commands.js';
import { HEADER_LINES } from './header.js';
import { RECORD_STARTS } from './record-line.js';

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
export const DEBRIS =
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

export const mentionsDumpRecord = (line: string) => RECORD_START.test(line);
