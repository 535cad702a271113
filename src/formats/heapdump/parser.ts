import type { Capture } from '../../model/capture.js';
import { isBoundary, isDroppedMark, isFiller, isLogLine, isPrefix } from '../decoration.js';
import { LineTally } from '../line-tally.js';
import { captureOf } from './capture.js';
import { Dump, MEDIA_SERVER } from './dump.js';
import { HEADER_LINES } from './header.js';
import { parseMapping } from './maps.js';
import { PrintedFrames } from './printed-frames.js';
import { MAX_FRAMES, parseMediaRecord, parseRecord, RECORD_STARTS } from './record-line.js';
import type { DumpRecord } from './records.js';

const TITLE_START = String.raw`Android +Native +Heap +Dump[ :]+v?\d+\.\d+`;
const TITLE = new RegExp(`^${TITLE_START}$`, 'i');
const NO_MAPS = 'Could not open /proc/self/maps';
const MAPPING_START = String.raw`[\da-f]{1,16}-[\da-f]{1,16} +[-r][-w][-x][ps]`;
/** The longest that linkers make by themselves. */
const WHOLE_BUILD_ID = /: [\da-f]{40}$/;

const REFUSALS = [
  {
    start: 'Native heap dump not available',
    problem:
      'says that no heap dump is available: the process ran without the `backtrace` option of malloc debug. ' +
      'As root, run `adb shell setprop libc.debug.malloc.options backtrace`, then `adb shell stop` and ' +
      '`adb shell start`, and dump the heap again.',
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
const ITEM_START = new RegExp(String.raw`${STRONG_STARTS}|(?<![\w/.])(?:${WORD_STARTS})`, 'i');
const ITEM_STARTS = new RegExp(ITEM_START, 'gi');
const STRONG_START = new RegExp(`${STRONG_STARTS}|Backtrace size: +\\d+$`, 'i');
const RECORD_START = new RegExp(RECORD_STARTS, 'i');
/** What is left of a record, of its wrapped stack, of `bt_info` or of a mapping. */
const DEBRIS =
  /\bsz +\S+ +num\b|(?<![\w-])z +[01](?: +s|$)|\bsize +-?\d+(?:, *d|,?$)|bt_info|" [\da-f]+\}|^\W*(?:(?:0x)?[\da-f]{6,16},?(?: +|$)){1,4}|^\W*[\da-f]{8,}-/;

/** Lines of other text that may stand within a header before it shows to be a dump's. */
const MAX_HEADER_GAP = 6;
/** A log entry is cut at 1023 bytes by bionic, and at a little over 4000 by logd. */
const isAtLogLimit = ({ length }: string) => (length >= 1020 && length <= 1023) || (length >= 4000 && length <= 4076);

/** Whether a plain line is worth giving to the parser when no dump is near. */
export const mentionsDump = (line: string) => STRONG_START.test(line);

/** What stays the same in the prefixes of one writer's lines. */
const voiceOf = (lead: string) => lead.replace(/[^a-z]+/gi, '');

/** Finds the heap dumps in plain lines of text. It does no I/O, so any reader can feed it. */
export class HeapDumpParser {
  /** Why a part of the text gives no dump. Each continues a sentence that begins with the file's name. */
  readonly problems = new Set<string>();
  /** The dump that a `z` record would join with no more ado, for a caller that reads records by itself. */
  dumpTakingRecords: Dump | null = null;
  private dump = new Dump();
  private deliver?: ((capture: Capture) => void) | undefined;
  private readonly frames = new PrintedFrames();
  private mayTakeFrames = false;
  private voice = '';
  /** Other text since the dump's latest line. */
  private gap = new LineTally();
  private gapHasBoundary = false;

  /** `onBegin` is called once a dump is certain, and gives the function that takes it when it has ended. */
  constructor(
    private readonly source: string,
    private readonly onBegin: () => (capture: Capture) => void,
  ) {}

  /** Whether the line belongs to a dump. `isCut`: the input stops before its end. */
  line(line: string, lineNumber: number, isCut = false): boolean {
    if (line === '') return false;
    if (this.readItems(line, lineNumber, isCut) || this.readFrame(line)) {
      if (!this.dump.isCertain) return false;
      this.deliver ??= this.onBegin();
      return true;
    }
    return !isFiller(line) && this.readOther(line, lineNumber);
  }

  /** Takes the lines before a record, which may be its header. */
  recall(lines: string[]): void {
    for (const line of lines) {
      const start = line.search(ITEM_START);
      const isHeader = start >= 0 && isPrefix(line.slice(0, start));
      if (!(isHeader && this.readItems(line, 0, false)) && !isFiller(line)) this.readOther(line, 0);
    }
  }

  /** Whether a line that was not taken has a record in it all the same. */
  isAmongRecords(line: string): boolean {
    return RECORD_START.test(line);
  }

  skipOverlong(start: string, shown: string, lineNumber: number): void {
    if (this.isOpen || RECORD_START.test(start)) this.addUnreadable(shown, lineNumber);
  }

  /** Hands over the dump that is being read, if any. */
  end(): void {
    const { dump } = this;
    this.closeFrames();
    if (dump.isCertain) (this.deliver ?? this.onBegin())(captureOf(dump, this.source));
    else if (dump.unreadable.count > 0)
      this.problems.add(`holds no whole record of a heap dump. ${dump.describeUnreadable()}`);
    if (!dump.isBlank) this.dump = new Dump();
    this.deliver = undefined;
    this.dumpTakingRecords = null;
    this.voice = '';
    this.closeGap();
  }

  private get isOpen(): boolean {
    return this.dump.isCertain && !this.dump.hasEnd;
  }

  /** Other writers' lines can stand among a dump's in a log. Android Studio leaves out what an entry repeats. */
  private readonly isOwn = (lead: string) => this.voice.endsWith(voiceOf(lead));

  private readItems(line: string, lineNumber: number, isCut: boolean): boolean {
    const start = line.search(ITEM_START);
    if (start < 0) return false;
    const lead = line.slice(0, start);
    const text = line.slice(start);
    // A dump that was appended to one that is cut off starts in mid-line.
    const followsCut = this.isOpen && /\S$/.test(lead) && TITLE.test(text);
    if (!followsCut && !isPrefix(lead)) return false;

    const starts = Array.from(text.matchAll(ITEM_STARTS), ({ index }) => index);
    // A name in `bt_info` can spell anything.
    if (starts.length > 1 && /^bt_info/.test(text) && text.endsWith('}') && this.readItem(text, lead, isCut))
      return true;
    const mayBeCut = isCut || (isAtLogLimit(text) && isLogLine(lead) && endsShort(text));
    let isAnyRead = false;
    for (const [index, from] of starts.entries()) {
      const item = text.slice(from, starts[index + 1]);
      const isLast = index === starts.length - 1;
      if (this.readItem(item.trimEnd(), lead, isLast ? mayBeCut : !item.endsWith(' '))) isAnyRead = true;
      else if (!isAnyRead && !this.isOpen) return false;
      else if (starts.length > 1) this.addUnreadable(item, lineNumber);
    }
    return isAnyRead || starts.length > 1;
  }

  private readItem(item: string, lead: string, isCut: boolean): boolean {
    const isRead =
      this.readRecord(item, isCut) || this.readHeader(item, lead, isCut) || this.readTail(item, lead, isCut);
    if (!isRead) return false;
    if (!this.isOwn(lead)) this.voice = voiceOf(lead);
    this.dump.interruptions.take(this.gap);
    this.gapHasBoundary = false;
    return true;
  }

  private readRecord(item: string, isCut: boolean): boolean {
    const record = parseRecord(item, isCut);
    if (record) return this.addRecord(record, false);
    const mediaRecord = parseMediaRecord(item, isCut);
    return mediaRecord !== null && this.addRecord(mediaRecord, true);
  }

  private addRecord(record: DumpRecord, isMedia: boolean): true {
    this.closeFrames();
    const { records, mappings, statedRecords, hasEnd, hasTitle } = this.dump;
    const isOtherForm = records.count > 0 ? this.dump.isMedia !== isMedia : isMedia && hasTitle;
    const isFull = records.count > 0 && records.count >= (statedRecords ?? 0);
    if (mappings !== null || hasEnd || isOtherForm || (isFull && this.gapHasBoundary)) this.end();
    const { dump } = this;
    if (isMedia) dump.details.version = MEDIA_SERVER;
    else if (dump.isMedia) delete dump.details.version;
    this.dumpTakingRecords = isMedia ? null : dump;
    dump.records.add(record);
    if (record.isCut) dump.cutRecords++;
    this.mayTakeFrames = true;
    return true;
  }

  private readHeader(item: string, lead: string, isCut: boolean): boolean {
    if (TITLE.test(item)) {
      this.end();
      this.dump.details.version = `v${/[\d.]+$/.exec(item)![0]}`;
      this.dump.isTitleBare = voiceOf(lead) === '';
      return true;
    }
    const refusal = REFUSALS.find(({ pattern }) => pattern.test(item));
    if (refusal) {
      this.end();
      this.problems.add(refusal.problem);
      return true;
    }
    for (const header of isCut ? [] : HEADER_LINES) {
      const match = header.pattern.exec(item);
      if (!match) continue;
      // Another program in the log can say `Total memory: 5`.
      if (this.isOpen && this.voice !== '' && !this.isOwn(lead) && !this.dump.isComplete) return false;
      if (header.isSet(this.dump) || this.dump.records.count > 0 || this.dump.hasEnd) this.end();
      header.set(this.dump, match);
      return true;
    }
    return false;
  }

  /** The lines that mean something only within a dump. */
  private readTail(item: string, lead: string, isCut: boolean): boolean {
    const { dump } = this;
    if (!dump.isCertain || !this.isOwn(lead)) return false;
    // Part of a build id would match no file.
    if (dump.hasEnd) return this.gap.count === 0 && (!isCut || WHOLE_BUILD_ID.test(item)) && dump.buildIds.read(item);
    if (/^bt_info /.test(item)) return dump.addBtInfo(item.slice('bt_info'.length).trimStart());
    // A name that is cut short would be that of another file.
    const mapping = isCut ? null : parseMapping(item);
    // The media server prints no maps, so any after it are only its own if they follow at once.
    if (dump.isMedia && dump.mappings === null && (this.gap.count > 0 || /^END$/i.test(item))) return false;
    if (/^END$/i.test(item)) dump.hasEnd = true;
    else if (item === NO_MAPS) dump.couldNotOpenMaps = true;
    else if (!mapping && !/^MAPS:?$/i.test(item)) return false;
    this.closeFrames();
    this.dumpTakingRecords = null;
    if (!dump.hasEnd) dump.mappings ??= [];
    if (mapping) dump.mappings?.push(mapping);
    return true;
  }

  private readFrame(line: string): boolean {
    if (!this.mayTakeFrames || !this.frames.read(line, this.dump, this.isOwn)) return false;
    // The next record has to close these frames.
    this.dumpTakingRecords = null;
    return true;
  }

  private closeFrames(): void {
    this.frames.close(this.dump);
    this.mayTakeFrames = false;
  }

  private closeGap(): void {
    this.gap = new LineTally();
    this.gapHasBoundary = false;
  }

  /** Whether the line is a damaged one of the dump. */
  private readOther(line: string, lineNumber: number): boolean {
    const { dump } = this;
    const start = line.search(RECORD_START);
    if (start >= 0 && isPrefix(line.slice(0, start)) && line.split(' ').length > MAX_FRAMES) {
      return this.addUnreadable(`(more than ${MAX_FRAMES} frames) ${line}`, lineNumber);
    }
    if (dump.isBlank) return false;
    const isOthers = isLogLine(line) && !(this.voice !== '' && voiceOf(line).startsWith(this.voice));
    if (this.isOpen && !dump.couldNotOpenMaps && !isOthers && this.isDebris(line))
      return this.addUnreadable(line, lineNumber);
    if (isOthers && !isDroppedMark(line) && this.voice !== '' && dump.isCertain) return false;

    this.closeFrames();
    this.dumpTakingRecords = null;
    this.gap.add(lineNumber, line);
    this.gapHasBoundary ||= isBoundary(line);
    if (!dump.isCertain && this.gap.count > (isOthers ? 10 : 1) * MAX_HEADER_GAP) this.end();
    return false;
  }

  private isDebris(line: string): boolean {
    const match = DEBRIS.exec(line);
    // After other text, only a line that starts like a record's is the dump's.
    return match !== null && (this.gap.count === 0 || (!this.dump.isComplete && isPrefix(line.slice(0, match.index))));
  }

  private addUnreadable(text: string, lineNumber: number): true {
    this.closeFrames();
    if (this.dump.hasEnd) this.end();
    this.dumpTakingRecords = null;
    this.dump.addUnreadable(text, lineNumber);
    return true;
  }
}

function endsShort(record: string): boolean {
  const [before = '', last = ''] = record.split(/[ ,]+/).slice(-2);
  return last.length < before.length;
}
