// Markdown, mail and a writer that is interrupted put several lines of a log on one.

const REPORT_STARTS = [
  String.raw`\+\+\+ |#\d{1,4}\s{1,4}pc\s|allocation\[|\*\*\*(?: \*\*\*){5,15}`,
  'Backtrace (?:at|of|failed) |backtrace:|malloc debug enabled',
];
const SCAN_STARTS = [
  String.raw`(?<=\s)\d{1,15} bytes (?:unreachable at|in \d{1,15} (?:unreachable a|allocations? unreachable out))`,
  String.raw`referencing \d|and \d{1,15} similar|ABI: '|first \w\w bytes of contents:|contents:`,
  String.raw`(?<=\s)[\da-f]{6,16}: (?:ffffff)?[\da-f]{2} `,
];
const REPORT_START = new RegExp(REPORT_STARTS.join('|'), 'g');
/** Several times slower, since it tries every digit. */
const ANY_START = new RegExp([...REPORT_STARTS, ...SCAN_STARTS].join('|'), 'g');

export const holdsMessageStart = (line: string) => line.search(ANY_START) >= 0;

/** The text of a row of contents can spell anything. */
const ROW = /[\da-f]+:(?: (?:ffffff)?[\da-f]{2}(?!\S)){1,16}(?: {1,48}.{1,16}$)?/y;

const TIMED_ENTRY = /(?:\[ )?(?:\d{4}-)?\d\d-\d\d \d\d:\d\d:\d\d\.\d{3}/g;
const OTHER_ENTRY =
  /(?<=\s)(?:[VDIWEF]\/[\w.-]{1,40} {0,8}(?:\([\w :]{1,16}\))?: |[VDIWEF]\([\d :]{3,20}\) |(?:malloc_debug|libmemunreachable): )/g;
const MAY_HOLD_ENTRY = /:[\d ]|[VDIWEF]\(/;

/** Where in the text after a message other entries begin. */
function entryStarts(text: string): number[] {
  if (!MAY_HOLD_ENTRY.test(text)) return [];
  const timed = [...text.matchAll(TIMED_ENTRY)];
  return (timed.length > 0 ? timed : [...text.matchAll(OTHER_ENTRY)]).map(({ index }) => index);
}

const TAGGED_ENTRY = /[VDIWEF]\/[\w.-]{1,40} {0,8}(?:\([\w :]{1,16}\))?: /g;

/** Where the prefix of a line's first message begins, if other entries stand before it. */
function ownEntryStart(lead: string): number {
  for (const pattern of [TIMED_ENTRY, TAGGED_ENTRY]) {
    const entries = [...lead.matchAll(pattern)];
    if (entries.length > 0) return entries.length > 1 ? entries.at(-1)!.index : 0;
  }
  return 0;
}

/** Cuts a line before each further message, or before that message's prefix. */
export function splitJoined(line: string): string[] {
  const starts = line.includes(' bytes ') || line.includes('contents:') ? ANY_START : REPORT_START;
  starts.lastIndex = 0;
  let start = starts.exec(line);
  let from = start ? ownEntryStart(line.slice(0, start.index)) : 0;
  const pieces = from > 0 ? [line.slice(0, from)] : [];
  while (start) {
    ROW.lastIndex = start.index;
    if (starts === ANY_START && ROW.test(line)) starts.lastIndex = ROW.lastIndex;
    const body = starts.lastIndex;
    start = starts.exec(line);
    const cuts = entryStarts(line.slice(body, start?.index)).map((at) => body + at);
    for (const cut of cuts.length === 0 && start ? [start.index] : cuts) {
      // The quote marks of the next line stay behind.
      pieces.push(line.slice(from, cut).replace(/(?: >){1,8}\s{0,200}$/, ''));
      from = cut;
    }
  }
  pieces.push(line.slice(from));
  return pieces;
}
