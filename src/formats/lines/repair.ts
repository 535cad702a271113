// Mends log lines that Markdown or an interrupted writer has joined, or that a terminal or mail has wrapped.
import { threadOfLine } from './prefix.js';

const FINDING_STARTS = [
  String.raw`\+\+\+ |#\d{1,4}\s{1,4}pc\s|allocation\[|\*\*\*(?: \*\*\*){5,15}`,
  String.raw`Backtrace (?:at|of|failed) |(?<![\w:<(])backtrace:(?!:)|malloc debug enabled`,
];
const SCAN_STARTS = [
  String.raw`(?<=\s)\d{1,15} bytes (?:unreachable at|in \d{1,15} (?:unreachable a|allocations? unreachable out))`,
  String.raw`referencing \d|and \d{1,15} similar|ABI: '|first \w\w bytes of contents:|contents:`,
  String.raw`(?<=\s)[\da-f]{6,16}: (?:ffffff)?[\da-f]{2} `,
];
const FINDING_START = new RegExp(FINDING_STARTS.join('|'), 'g');
/** Several times slower, since it tries every digit. */
const ANY_START = new RegExp([...FINDING_STARTS, ...SCAN_STARTS].join('|'), 'g');

const holdsMessageStart = (line: string) => line.search(ANY_START) >= 0;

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
  const starts = line.includes(' bytes ') || line.includes('contents:') ? ANY_START : FINDING_START;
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

/** What the repair needs to know of a message. `cut`: it is a frame that stops short. */
export interface MessageShape {
  type: string;
  cut?: boolean;
}

/** Nothing is wrapped at a greater width. */
const MAX_PIECE_CHARS = 400;
/** A symbol can fill a screen. */
const MAX_PIECES = { frame: 64, other: 4 };

const SURELY_WHOLE = /(?:\+\d+\)|of \d+\)|GUARD|\*\*\*|(?:failure|free|allocation):|enabled)$/;
const MAY_BE_OURS =
  /malloc_debug|\+\+\+|#\d|ALLOCATION|Backtrace|allocation|unreachable|leaked|\d bytes|referencing|similar|\w: \w\w \w\w /;
const FRAME_START = /#\d{1,4}\s+pc\b/;
const IN_PC = /#\d+\s+pc\s+[\da-f]+$/;
/** What follows these is a message by itself, but with another name or number. */
const IN_FIRST_WORD = /\+\+\+ ?\S*$|[:E] {1,4}\d+$/;
const LIBRARY_END = /\.(?:so|apk|oat|odex)$/;
const QUOTE = /^(?: ?>)+ ?/;
/** Cut at the right place, these still read as a message, but as another. */
const OPEN_ENDED = new Set(['error', 'damaged-byte', 'scan-leak', 'scan-row']);
/** Where a demangled name has its spaces. */
const BEFORE_SPACE = /(?:,|\b(?:unsigned|signed|void|anonymous|offset|BuildId:|virtual|thunk))$/;
const AFTER_SPACE = /^(?:.(?:const|volatile)\b|>>)/;

/** Puts the pieces of a wrapped message together again, and passes all other lines on as they are. */
export class Unwrapper {
  private pieces: string[] = [];
  private joined = '';
  /** How many of the pieces are known to belong together, and their text. */
  private sure = { count: 0, text: '' };
  /** The column at which this text was seen to break words. */
  private width = 0;

  constructor(
    private readonly recognize: (text: string) => MessageShape | undefined,
    private readonly emit: (text: string) => void,
  ) {}

  /** True while the next line could go on with the last. */
  get isHolding(): boolean {
    return this.pieces.length > 0;
  }

  take(line: string): void {
    if (this.isHolding && this.append(line)) return;
    this.flush();
    if (line.length > MAX_PIECE_CHARS || SURELY_WHOLE.test(line.slice(-24)) || !MAY_BE_OURS.test(line)) {
      this.emit(line);
      return;
    }
    this.pieces = [line];
    this.joined = line;
    this.sure = { count: 1, text: line };
  }

  flush(): void {
    if (!this.isHolding) return;
    const rest = this.pieces.slice(this.sure.count);
    this.pieces = [];
    for (const line of [this.sure.text, ...rest]) this.emit(line);
  }

  /** For a pipe that has gone quiet: lets a line through that needs no more. */
  flushIfWhole(): void {
    if (this.isHolding && isWhole(this.recognize(this.joined))) this.flush();
  }

  private append(line: string): boolean {
    const { joined, pieces } = this;
    const piece = QUOTE.test(pieces[0]!) ? line.replace(QUOTE, '') : line;
    const isFrame = FRAME_START.test(joined);
    if (pieces.length === MAX_PIECES[isFrame ? 'frame' : 'other'] || !this.mayContinue(line, piece)) return false;
    const before = this.recognize(joined);
    const text = isFrame ? this.joinFrame(piece, isWhole(before)) : this.joinWords(piece, before);
    if (text === null) return false;
    if (text === joined + piece && /\w$/.test(joined) && /^\w/.test(piece)) this.width = pieces.at(-1)!.length;
    pieces.push(line);
    this.joined = text;
    if (!isWhole(this.recognize(text))) return true;
    this.sure = { count: pieces.length, text };
    if (SURELY_WHOLE.test(text.slice(-24))) this.flush();
    return true;
  }

  private mayContinue(line: string, piece: string): boolean {
    if (piece.length > MAX_PIECE_CHARS || piece.trim() === '') return false;
    // The same mark or file name stands before every line that is one of its own.
    const start = piece.slice(0, 4).trimEnd();
    if ((start.length > 1 && this.pieces[0]!.startsWith(start)) || threadOfLine(line)) return false;
    return !holdsMessageStart(piece) && (IN_FIRST_WORD.test(this.joined) || !this.recognize(piece));
  }

  private joinWords(piece: string, before: MessageShape | undefined): string | null {
    const { joined } = this;
    if (before && !OPEN_ENDED.has(before.type)) return null;
    const gaps = before?.type === 'scan-row' && / (?:ffffff)?[\da-f]{2}$/.test(joined) ? [' '] : ['', ' '];
    const whole = gaps
      .map((gap) => joined + gap + piece)
      .find((text) => {
        const message = this.recognize(text);
        return message && (!before || message.type === before.type);
      });
    return whole ?? (before ? null : joined + (this.isAtEdge() ? '' : ' ') + piece);
  }

  private joinFrame(piece: string, looksWhole: boolean): string | null {
    const { joined } = this;
    const symbolStart = joined.indexOf(' (', joined.search(FRAME_START));
    const isInSymbol = symbolStart >= 0 && !looksWhole;
    if (looksWhole && !this.continuesPath(piece)) return null;
    let isSpaced: boolean;
    if (IN_PC.test(joined)) isSpaced = !/^[\da-f]/.test(piece);
    else if (joined.endsWith('pc')) isSpaced = true;
    else if (this.isAtEdge()) isSpaced = false;
    else if (!isInSymbol) isSpaced = piece.startsWith('(') || joined.endsWith(')');
    else isSpaced = this.breaksAtSpaces() || BEFORE_SPACE.test(joined) || AFTER_SPACE.test(joined.at(-1)! + piece);
    return joined + (isSpaced ? ' ' : '') + piece;
  }

  /** A frame needs no symbol, so the line after one may as well be prose. */
  private continuesPath(piece: string): boolean {
    if (/^\s{0,2}\(\S/.test(piece) || /^\s{0,2}[/<]\S*(?: \(|\s*$)/.test(piece)) return true;
    if (IN_PC.test(this.joined)) return /^[\da-f]{1,16}(?:\s+[/<(]|\s*$)/.test(piece);
    if (/[\s)]$/.test(this.joined) || LIBRARY_END.test(this.joined)) return false;
    if (LIBRARY_END.test(this.joined + piece.split(' (', 1)[0]!) && /^\S+(?: \(|$)/.test(piece)) return true;
    return (
      /^\S+ \(\S+$|^\S+ \(.*\+\d+\)$|^\S*\/\S+(?: \(|$)/.test(piece) ||
      (this.isAtEdge() && /^\S+(?: \(|\s*$)/.test(piece))
    );
  }

  private isAtEdge(): boolean {
    return this.pieces.at(-1)!.length === this.width;
  }

  /** Pieces of unequal length were broken at spaces. */
  private breaksAtSpaces(): boolean {
    const { pieces } = this;
    return pieces.at(-1)!.length !== (this.width || pieces[0]!.length);
  }
}

const isWhole = (message: MessageShape | undefined) =>
  message !== undefined && !(message.type === 'frame' && message.cut);
