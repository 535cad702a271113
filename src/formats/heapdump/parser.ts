import type { Capture } from '../../model/capture.js';
import { captureOf } from './capture.js';
import { Dump, MEDIA_SERVER } from './dump.js';
import { parseMapping } from './maps.js';
import { parseMediaRecord, parseRecord } from './record-line.js';
import type { DumpRecord } from './records.js';

const TITLE = /Android\sNative\sHeap\sDump\s+(v\d+\.\d+)$/;
const NOT_AVAILABLE = /^Native heap dump not available/;
const FINGERPRINT = /^Build fingerprint:\s+'(.*)'$/;
/** The media server's forms have no colon. */
const TOTAL_MEMORY = /^Total memory(:?)\s+(\d+)$/;
const RECORD_COUNT = /^Allocation (?:records:|(count))\s+(\d+)$/;
const BACKTRACE_SIZE = /^(?:Backtrace size:\s+(\d+)|WARNING: mismatched backtrace sizes \((\d+) vs\. \d+\))$/;
/** The longest that linkers make by themselves. */
const WHOLE_BUILD_ID = /: [\da-f]{40}$/;
const BT_INFO = /^bt_info\s+/;

/** Takes off indentation, a mail's or a chat's quoting, and what is left of a line end. */
function unquoted(text: string): string {
  return text.replace(/^[\s>|]+/, '').trimEnd();
}

/** Whether a line shows that the text around it is a heap dump. */
export function isHeapDumpLine(text: string): boolean {
  const line = unquoted(text);
  if (TITLE.exec(line)?.index === 0 || NOT_AVAILABLE.test(line)) return true;
  return (parseRecord(line, false) ?? parseMediaRecord(line, false)) !== null;
}

/** Finds the heap dumps in lines of text. It does no I/O, so any reader can feed it. */
export class HeapDumpParser {
  /** A process answered that it has no dump to give. */
  sawNotAvailable = false;
  /** Lines, not blank, that belong to no dump. */
  readonly outside = { count: 0, firstNumber: 0 };
  /** The dump that a `z` record would join with no more ado, for a caller that reads records by itself. */
  dumpTakingRecords: Dump | null = null;
  private dump = new Dump();

  constructor(
    private readonly source: string,
    private readonly onCapture: (capture: Capture) => void,
  ) {}

  /** `isCut`: the input stops before this line's end. */
  line(text: string, lineNumber: number, isCut = false): void {
    const line = unquoted(text);
    if (line === '') return;
    if (this.dump.hasEnd) {
      // Part of a build id would match no file.
      if ((!isCut || WHOLE_BUILD_ID.test(line)) && this.dump.buildIds.read(line)) return;
      this.end();
    }
    if (this.readBody(line, isCut) || this.readHeader(line, lineNumber, isCut)) return;
    const { dump } = this;
    // The media server's list has no closing line, and stands among other output.
    const isInside = dump.isMedia ? /^size\s+-?\d/.test(line) : dump.isCertain && !dump.couldNotOpenMaps;
    if (isInside) dump.addUnreadable(line, lineNumber);
    else if (this.outside.count++ === 0) this.outside.firstNumber = lineNumber;
  }

  /** Hands over the dump that is being read, if any. */
  end(): void {
    const { dump } = this;
    this.dump = new Dump();
    this.dumpTakingRecords = null;
    if (dump.isCertain) this.onCapture(captureOf(dump, this.source));
  }

  private readBody(line: string, isCut: boolean): boolean {
    const record = parseRecord(line, isCut);
    if (record) return this.addRecord(record, false);
    const mediaRecord = parseMediaRecord(line, isCut);
    if (mediaRecord) return this.addRecord(mediaRecord, true);

    const { dump } = this;
    if (!dump.isCertain || dump.isMedia) return false;
    if (BT_INFO.test(line)) return dump.addBtInfo(line.replace(BT_INFO, ''));
    if (line === 'END') {
      dump.hasEnd = true;
      this.dumpTakingRecords = null;
    } else if (line === 'Could not open /proc/self/maps') {
      dump.couldNotOpenMaps = true;
      this.startMaps();
    } else if (line === 'MAPS') {
      this.startMaps();
    } else {
      // A name that is cut short would be that of another file.
      const mapping = isCut || TITLE.test(line) ? null : parseMapping(line);
      if (!mapping) return false;
      this.startMaps().push(mapping);
    }
    return true;
  }

  private startMaps() {
    this.dumpTakingRecords = null;
    return (this.dump.mappings ??= []);
  }

  private addRecord(record: DumpRecord, isMedia: boolean): true {
    if (this.dump.mappings !== null || this.dump.isMedia !== isMedia) this.end();
    if (isMedia) this.dump.details.version = MEDIA_SERVER;
    else this.dumpTakingRecords = this.dump;
    this.dump.records.add(record);
    this.dump.hasCutRecord = record.isCut;
    return true;
  }

  private readHeader(line: string, lineNumber: number, isCut: boolean): boolean {
    let match;
    if ((match = TITLE.exec(line))) {
      if (match.index > 0) {
        // A dump that was appended to one that is cut off starts in mid-line.
        if (!this.dump.isCertain) return false;
        this.line(line.slice(0, match.index), lineNumber, true);
      }
      this.end();
      this.dump.details.version = match[1];
    } else if (NOT_AVAILABLE.test(line)) {
      this.end();
      this.sawNotAvailable = true;
    } else if (isCut) {
      return false;
    } else if ((match = FINGERPRINT.exec(line))) {
      this.headerFor(false, this.dump.details.buildFingerprint).details.buildFingerprint = match[1];
    } else if ((match = TOTAL_MEMORY.exec(line))) {
      this.headerFor(match[1] === '', this.dump.statedBytes).statedBytes = Number(match[2]);
    } else if ((match = RECORD_COUNT.exec(line))) {
      this.headerFor(match[1] !== undefined, this.dump.statedRecords).statedRecords = Number(match[2]);
    } else if ((match = BACKTRACE_SIZE.exec(line))) {
      this.headerFor(false, this.dump.details.backtraceSize).details.backtraceSize = Number(match[1] ?? match[2]);
    } else {
      return false;
    }
    return true;
  }

  /** The dump that a header line belongs to: a new one, if the current one has that field or is past its header. */
  private headerFor(isMedia: boolean, currentValue: unknown): Dump {
    if (currentValue !== undefined || this.dump.records.count > 0 || this.dump.isMedia !== isMedia) this.end();
    if (isMedia) this.dump.details.version = MEDIA_SERVER;
    return this.dump;
  }
}
