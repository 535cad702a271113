// The heap dump format: decides which lines are a dump's, and where each dump ends.
import type { ReadCapture } from '../../model/capture.js';
import type { Place } from '../captures.js';
import type { EmbeddedFormat, ReadContext, RecordReader } from '../embedded-format.js';
import { linesWithin, plainLine, withoutRemark } from '../lines/clean.js';
import { LineTally, NO_MATCH } from '../lines/pieces.js';
import { isBoundary, isDroppedMark, isFiller, isLogLine, isPrefix } from '../lines/prefix.js';
import { chooseMaps, parseMapping } from '../maps.js';
import { DUMP_ANCHORS, ExactLines, startsExactly } from './bytes.js';
import { captureOf, lacksLibraries } from './capture.js';
import { Dump, MEDIA_SERVER, type DumpRecord } from './dump.js';
import { PrintedFrames } from './printed-frames.js';
import {
  DAMAGED_RECORD,
  DIFF_PROBLEM,
  DiffOutput,
  HEADER_LINES,
  isCutByLog,
  ITEM_START,
  ITEM_STARTS,
  MAX_FRAMES,
  mayBeWrapped,
  mentionsDump,
  NO_MAPS,
  parseMediaRecord,
  parseRecord,
  RECORD_START,
  REFUSALS,
  splitAtWords,
  TITLE,
  unwrapped,
  WHOLE_BUILD_ID,
} from './syntax.js';

/** Lines of other text that may stand within a header before it shows to be a dump's. */
const MAX_HEADER_GAP = 6;

/** What stays the same in the prefixes of one writer's lines. */
const prefixLettersOf = (lead: string) => lead.replace(/[^a-z]+/gi, '');

export const heapDumps: EmbeddedFormat = {
  recordAnchors: DUMP_ANCHORS,
  open(context) {
    const records = new DumpReader(context);
    return { records, end: () => records.deliverUnmapped(), explain: () => ({ problems: [...records.problems] }) };
  },
};

class DumpReader implements RecordReader {
  /** Why a part of the text gives no dump. */
  readonly problems = new Set<string>();
  readonly wrapping = { mayBeWrapped, startsOwnLine: startsExactly, join: unwrapped };
  private readonly exact = new ExactLines();
  /** The dump that a `z` record would simply join, which allows the fast path. */
  private dumpTakingRecords: Dump | null = null;
  private dump = new Dump();
  private place?: Place | undefined;
  /** Dumps with no maps wait for the end of the text, since the search for a maps file takes I/O. */
  private readonly unmapped: { dump: Dump; capture: ReadCapture; place: Place }[] = [];
  private diff = new DiffOutput();
  private readonly frames = new PrintedFrames();
  private mayTakeFrames = false;
  private prefixLetters = '';
  /** Other text since the dump's latest line. */
  private readonly gap = new LineTally();
  private gapHasBoundary = false;
  private gapHasLog = false;

  constructor(private readonly context: ReadContext) {}

  linesToOffer(line: string): number {
    // A header can go on for some lines before one of them is certain.
    return mentionsDump(line) ? 16 : 0;
  }

  mentionsRecord(line: string): boolean {
    return RECORD_START.test(line);
  }

  takeBytes(bytes: Buffer, start: number): number {
    return this.dumpTakingRecords ? this.exact.read(this.dumpTakingRecords, bytes, start) : NO_MATCH;
  }

  takeLine(line: string, lineNumber: number, isCut: boolean): boolean {
    // `-v long -v printable` writes an entry's line ends as `\n`. So does JSON, which must reach the log whole.
    const isEscaped = line.includes('\\n') && !/" ?: ?"/.test(line) && (this.isOpen || mentionsDump(line));
    const within = isEscaped ? linesWithin(line).map(plainLine) : [line];
    return within.filter((text) => this.readLine(text, lineNumber, isCut)).length > 0;
  }

  private readLine(line: string, lineNumber: number, isCut: boolean): boolean {
    if (line === '') return false;
    if (this.diff.holds(line)) return this.refuseDiffLine(line);
    if (this.readItems(line, lineNumber, isCut) || this.readFrame(line)) {
      if (!this.dump.isCertain) return false;
      this.place ??= this.context.captures.reserve();
      return true;
    }
    return !isFiller(line) && this.readOther(line, lineNumber);
  }

  /** Takes the lines before a record, which may be its header. */
  recall(lines: string[]): void {
    this.diff = new DiffOutput();
    for (const line of lines) {
      if (line === '' || this.diff.holds(line)) continue;
      if (!this.readItems(line, 0, false) && !isFiller(line)) this.readOther(line, 0);
    }
  }

  skipOverlong(start: string, shown: string, lineNumber: number): void {
    if (this.isOpen || RECORD_START.test(start)) this.addUnreadable(shown, lineNumber);
  }

  /** Hands over the dump that is being read, if any. */
  endRecords(): void {
    const { dump } = this;
    this.closeFrames();
    if (dump.isCertain) {
      const capture = captureOf(dump, this.context.input.name);
      const place = this.place ?? this.context.captures.reserve();
      if (lacksLibraries(dump, capture.sites)) this.unmapped.push({ dump, capture, place });
      else this.deliver(capture, place);
    } else if (dump.unreadable.count > 0)
      this.problems.add(`holds no whole record of a heap dump. ${dump.unreadable.describe('could not be read')}`);
    if (!dump.isBlank) this.dump = new Dump();
    this.place = undefined;
    this.dumpTakingRecords = null;
    this.prefixLetters = '';
    this.closeGap();
  }

  async deliverUnmapped(): Promise<void> {
    const { input, sink } = this.context;
    const files = (this.unmapped.length > 0 ? await sink.mapsFiles?.() : null) ?? [];
    for (const { dump, capture, place } of this.unmapped) {
      const choice = files.length > 0 ? chooseMaps(dump.records.pcs.all(), files) : null;
      if (typeof choice === 'string') sink.note(`A dump in ${input.name} got no maps: ${choice}`);
      this.deliver(choice && typeof choice !== 'string' ? captureOf(dump, input.name, choice) : capture, place);
    }
  }

  private deliver(capture: ReadCapture, place: Place): void {
    place(() => {
      this.context.sink.capture(capture);
    });
  }

  private get isOpen(): boolean {
    return this.dump.isCertain && !this.dump.hasEnd;
  }

  /** Other writers' lines can stand among a dump's in a log. Android Studio leaves out what an entry repeats. */
  private readonly isOwn = (lead: string) => this.prefixLetters.endsWith(prefixLettersOf(lead));

  /** Whether the line is a record. Any other line of a diff may be a log's. */
  private refuseDiffLine(line: string): boolean {
    this.endRecords();
    if (!RECORD_START.test(line)) return false;
    this.problems.add(DIFF_PROBLEM);
    return true;
  }

  private readItems(line: string, lineNumber: number, isCut: boolean): boolean {
    const start = line.search(ITEM_START);
    if (start < 0) return false;
    const lead = line.slice(0, start);
    const written = line.slice(start);
    const bare = withoutRemark(written);
    // A name in `bt_info` can hold the same marks, and in joined lines more records can follow one.
    const text = /bt_info/.test(bare) || RECORD_START.test(written.slice(bare.length)) ? written : bare;
    // A dump that was appended to one that is cut off starts in mid-line.
    const followsCut = this.isOpen && /\S$/.test(lead) && TITLE.test(text);
    if (!followsCut && !isPrefix(lead)) return false;

    const starts = Array.from(text.matchAll(ITEM_STARTS), ({ index }) => index);
    // A name in `bt_info` can spell anything.
    if (starts.length > 1 && /^bt_info/.test(text) && text.endsWith('}') && this.readItem(text, lead, isCut))
      return true;
    const mayBeCut = text === written && (isCut || (isCutByLog(text) && isLogLine(lead)));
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
    if (!this.isOwn(lead)) this.prefixLetters = prefixLettersOf(lead);
    // No count tells whether a mapping is missing, so any stray text among them may be a loss.
    const isInMaps = Boolean(this.dump.mappings?.length) && !this.gapHasLog && !this.gapHasBoundary;
    (isInMaps ? this.dump.unreadable : this.dump.interruptions).take(this.gap);
    this.closeGap();
    return true;
  }

  private readRecord(item: string, isCut: boolean): boolean {
    if (this.readBareRecord(item, isCut)) return true;
    const split = RECORD_START.test(item) ? splitAtWords(item) : null;
    // Outside a dump, a record that runs on into words is part of a sentence.
    if (split === null || !(this.isOpen || split.lacksFrames)) return false;
    return this.readBareRecord(split.record, split.isCut, split.lacksFrames);
  }

  private readBareRecord(item: string, isCut: boolean, lacksFrames = false): boolean {
    const record = parseRecord(item, isCut);
    if (record) return this.addRecord({ ...record, isCut: isCut || lacksFrames }, false);
    const mediaRecord = parseMediaRecord(item, isCut);
    return mediaRecord !== null && this.addRecord({ ...mediaRecord, isCut: mediaRecord.isCut || lacksFrames }, true);
  }

  private addRecord(record: DumpRecord, isMedia: boolean): true {
    this.closeFrames();
    const { records, mappings, statedRecords, hasEnd, hasTitle } = this.dump;
    const isOtherForm = records.count > 0 ? this.dump.isMedia !== isMedia : isMedia && hasTitle;
    const isFull = records.count > 0 && records.count >= (statedRecords ?? 0);
    if (mappings !== null || hasEnd || isOtherForm || (isFull && this.gapHasBoundary)) this.endRecords();
    const { dump } = this;
    if (isMedia) dump.details.version = MEDIA_SERVER;
    else if (dump.isMedia) delete dump.details.version;
    this.dumpTakingRecords = isMedia ? null : dump;
    dump.records.add(record);
    if (record.isCut) dump.cutRecords++;
    dump.isLastRecordCut = record.isCut;
    this.mayTakeFrames = true;
    return true;
  }

  private readHeader(item: string, lead: string, isCut: boolean): boolean {
    if (TITLE.test(item)) {
      this.endRecords();
      this.dump.details.version = `v${/[\d.]+$/.exec(item)![0]}`;
      this.dump.isTitleBare = prefixLettersOf(lead) === '';
      return true;
    }
    const refusal = REFUSALS.find(({ pattern }) => pattern.test(item));
    if (refusal) {
      this.endRecords();
      this.problems.add(refusal.problem);
      return true;
    }
    for (const header of isCut ? [] : HEADER_LINES) {
      const match = header.pattern.exec(item);
      if (!match) continue;
      // Another program in the log can say `Total memory: 5`.
      if (this.isOpen && this.prefixLetters !== '' && !this.isOwn(lead) && !this.dump.isComplete) return false;
      if (header.isSet(this.dump) || this.dump.records.count > 0 || this.dump.hasEnd) this.endRecords();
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
    this.gap.count = 0;
    this.gapHasBoundary = this.gapHasLog = false;
  }

  /** Whether the line is a damaged one of the dump. */
  private readOther(line: string, lineNumber: number): boolean {
    const { dump } = this;
    const start = line.search(RECORD_START);
    if (start >= 0 && isPrefix(line.slice(0, start)) && line.split(' ').length > MAX_FRAMES) {
      return this.addUnreadable(`(more than ${MAX_FRAMES} frames) ${line}`, lineNumber);
    }
    if (dump.isBlank) return false;
    const isOthers =
      isLogLine(line) && !(this.prefixLetters !== '' && prefixLettersOf(line).startsWith(this.prefixLetters));
    if (this.isOpen && !dump.couldNotOpenMaps && !isOthers && this.isDamagedRecord(line))
      return this.addUnreadable(line, lineNumber);
    if (isOthers && !isDroppedMark(line) && this.prefixLetters !== '' && dump.isCertain) return false;

    this.closeFrames();
    this.dumpTakingRecords = null;
    this.gap.add(lineNumber, line);
    this.gapHasLog ||= isOthers;
    this.gapHasBoundary ||= isBoundary(line);
    if (!dump.isCertain && this.gap.count > (isOthers ? 10 : 1) * MAX_HEADER_GAP) this.endRecords();
    return false;
  }

  private isDamagedRecord(line: string): boolean {
    const match = DAMAGED_RECORD.exec(line);
    // After other text, only a line that starts like a record's is the dump's.
    return match !== null && (this.gap.count === 0 || (!this.dump.isComplete && isPrefix(line.slice(0, match.index))));
  }

  private addUnreadable(text: string, lineNumber: number): true {
    this.closeFrames();
    if (this.dump.hasEnd) this.endRecords();
    this.dumpTakingRecords = null;
    this.dump.addUnreadable(text, lineNumber);
    return true;
  }
}
