// What the router and the formats within a text know of each other.
import type { TextInput } from '../input/text.js';
import type { Captures } from './captures.js';
import type { CaptureSink } from './format.js';
import type { RecordAnchor } from './lines/anchors.js';
import type { LogListener } from './lines/log-lines.js';

/** A format that can stand anywhere in a text, among others. docs/internals/readers.md explains the interface. */
export interface EmbeddedFormat {
  /** Every line that its `log` listener needs holds one of these strings. One search serves all formats. */
  logAnchors?: string[];
  /** Far from any record, only a line with one of these is shown to its `records` reader. */
  recordAnchors?: RecordAnchor[];
  open(context: ReadContext): FormatReader;
}

/** Reads one format in one text. It has only the parts that it needs. */
export interface FormatReader {
  /** Sees the lines that are nobody's records. Every listener sees each of them. */
  log?: LogListener;
  /** Takes lines out of the text, one by one. */
  records?: RecordReader;
  /** Takes over the text from a certain line on. */
  bulk?: BulkReader;
  /** The text has ended: adds what is left to the captures. Formats are called in the order of their table. */
  end?(): void | Promise<void>;
  /** All captures are delivered. Each problem continues a sentence that begins with the file's name. */
  explain?(isEmpty: boolean): { problems?: string[]; notes?: string[] };
}

/** Its lines are plain: see `plainLine`. */
export interface RecordReader {
  /** For a line with an anchor: how many lines from there on are worth a look. 0 if the anchor was chance. */
  linesToOffer(line: string): number;
  /** Takes the last lines that were skipped before those. */
  recall?(lines: string[]): void;
  /** The fast path. Takes the line at `start` and gives the position of its end, or gives NO_MATCH. */
  takeBytes?(bytes: Buffer, start: number): number;
  /** False if the line is not its own. `isCut`: the input stops before its end. */
  takeLine?(line: string, lineNumber: number, isCut: boolean): boolean;
  wrapping?: Wrapping;
  /** Whether a line that nobody took holds a record, which the user should then hear of. */
  mentionsRecord(line: string): boolean;
  /** A line is too long to read. `start` is how it begins, and `shown` how to quote it. */
  skipOverlong(start: string, shown: string, lineNumber: number): void;
  /** What follows cannot go on with the records so far. */
  endRecords?(): void;
}

/** How to join a record that was wrapped over several lines. */
export interface Wrapping {
  mayBeWrapped(line: string): boolean;
  /** Whether the bytes alone show that a line is not the rest of another. */
  startsOwnLine(bytes: Buffer, at: number): boolean;
  /** Null if `next` is not the rest of `line`. */
  join(line: string, next: string): string | null;
}

/** For records by the million. It gives all other lines back through `RoutedText.giveBack`, in order. */
export interface BulkReader {
  startsAt(line: string): boolean;
  /** No record has come for long, so the router can read on by itself, which is faster. */
  isIdle(): boolean;
  /** Takes whole lines. */
  push(lines: Buffer): Promise<void>;
  /** Reads all that has been pushed. */
  flush(): Promise<void>;
  /** Takes a plain line that has no line end, after a flush. False if it is not its own. */
  takeLastLine(line: string): Promise<boolean>;
  /** The text has ended. */
  finish(): Promise<void>;
  /** Is called even after an error. */
  close(): void;
}

export interface ReadContext {
  input: TextInput;
  /** For notes, losses and a live pipe's findings. A capture goes through `captures`, which keeps their order. */
  sink: CaptureSink;
  captures: Captures;
  text: RoutedText;
}

/** What a bulk reader needs of the router. */
export interface RoutedText {
  /** How many have been read. */
  readonly lines: number;
  /** Whether anything but white space and records has been read. */
  readonly hasText: boolean;
  countTaken(lines: number): void;
  /** Takes whole lines. */
  giveBack(lines: Buffer): void;
  endRecords(): void;
}

/** After so many lines of other text, a dump or a trace has ended. */
export const MAX_GAP_LINES = 1000;
