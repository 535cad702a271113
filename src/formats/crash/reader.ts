// The crash format: tombstones, crash services' pastes, allocators' aborts and sanitizers' reports, bare or in a log.
import { getOrAdd } from '../../base/collections.js';
import { UserError } from '../../base/user-error.js';
import type { EmbeddedFormat, ReadContext } from '../embedded-format.js';
import { FrameLineParser } from '../lines/frames.js';
import type { LineContext, LogListener } from '../lines/log-lines.js';
import { threadOfLead, type Thread } from '../lines/prefix.js';
import { fdsanWarnings } from './fdsan.js';
import { frameOfThreeLines, mayHoldFrames, standsAmongFrames } from './frame-shapes.js';
import { ANCHORS, findLine, type CrashLine } from './lines.js';
import { LiveCrashes } from './live.js';
import { addCrashes, crashesOf, type Crash } from './merge.js';
import type { CrashReport } from './report.js';
import type { LeakReport } from './sanitizer.js';
import { Writer, type Reports } from './writer.js';

/** After so many lines of other text, the open reports have ended. */
const MAX_GAP_LINES = 1000;
const MAX_REPORTS = 200_000;
/** In a longer text, frames with no heading are more likely some thread's stack than a paste. */
const MAX_PASTE_LINES = 5000;
/** In a thread dump, a bug report, a log of malloc debug or a scan, frames have headings of another kind. */
const OTHER_STACKS =
  /----- pid \d+ at | sys[Tt]id=\d|^ANR\b|ApplicationNotResponding|" (?:daemon )?(?:prio=\d+ )?tid=\d|------ [A-Z]|\+\+\+ \w|malloc_debug ?[:(]|bytes unreachable/m;

const MALLOC_DEBUG_PREFIX = 'E malloc_debug: ';
const MALLOC_DEBUG_HEADLINE = '+++ ALLOCATION';
/** Their lines can show a block's contents, which can spell anything. */
const OTHER_FORMATS_TAGS: (string | null)[] = ['malloc_debug', 'libmemunreachable'];
/** A scan's contents, or a tombstone's `memory near`, which often shows the abort message. */
const CONTENTS_ROW = /[\da-f]: (?:ffffff)?[\da-f]{2} |[\da-f]{8}(?: [\da-f-]{8,16}){2} \S{0,15}$/;
/** ctest puts a test's number before each of its lines, and other runners a name. A CI job's time can come first. */
const TEST_LABEL = /^(?:\S+Z )? ?(\d{1,5}:|[\w.-]+ \||\[(?!INFO|WARN|ERROR|DEBUG|std)[A-Za-z][\w./-]*\]) /;

const APPLE_NOTE = 'The text has a crash report of iOS or macOS, which mdtool does not read.';

const topOf = ({ stacks }: CrashReport) => stacks.failure?.frames[0];
const sitesOf = ({ stacks }: CrashReport) => stacks.failure?.sites ?? [];
/** The same services print those in the same columns. A sanitizer's report is alike on every system. */
const isApples = (report: CrashReport) =>
  report.type === 'tombstone' && sitesOf(report).some(({ library }) => /\.dylib$|^UIKit/.test(library ?? ''));

export const crashes: EmbeddedFormat = {
  logAnchors: [...ANCHORS, MALLOC_DEBUG_HEADLINE],
  open(context) {
    const log = new CrashParser(context);
    return { log, end: log.end.bind(log) };
  },
};

/** Sorts lines by their writer. At the end, the reports of one crash make one error. */
class CrashParser implements LogListener, Reports {
  readonly crashes: CrashReport[] = [];
  readonly leaks: LeakReport[] = [];
  readonly frames = new FrameLineParser();
  readonly live: LiveCrashes | undefined;
  private readonly startsLikePaste: boolean;
  private readonly writers = new Map<string, Writer>();
  /** By pid: the thread that wrote the last malloc debug report. */
  private readonly reporters = new Map<number | null, number | null>();
  /** The writer of the last line that had no prefix of its own. */
  private bareWriter: Writer | undefined;
  private linesLeft: number;
  /** Most of a tombstone file is its memory, its map and its other threads. What follows those has an anchor. */
  private isPastCrash = false;
  private above: string[] = [];
  private paragraph = 0;

  constructor(private readonly context: ReadContext) {
    const { input, sink } = context;
    this.live = sink.onFinding && new LiveCrashes(sink.onFinding, (crash) => this.followsReport(crash));
    this.startsLikePaste = !OTHER_STACKS.test(input.head) && mayHoldFrames(input.head);
    // Most shapes of frame have no anchor.
    this.linesLeft = this.startsLikePaste ? MAX_GAP_LINES : 0;
  }

  get wantsEveryLine(): boolean {
    return this.linesLeft > 0 && !this.isPastCrash;
  }

  get mayBePaste(): boolean {
    return this.startsLikePaste && this.context.text.lines <= MAX_PASTE_LINES;
  }

  recognize(text: string) {
    const line = findLine(text, this.linesLeft > 0);
    // The log format knows when a tombstone's frame is whole.
    return line && !(line.type === 'frame' && !/^#\d+ (?:0x|\S+\[0x)/.test(line.text)) ? { type: 'crash' } : undefined;
  }

  line(text: string, raw: string, context: LineContext): Thread | null {
    if (this.linesLeft > 0 && --this.linesLeft === 0) this.closeAll();
    // Leak lists are most of a long log's messages.
    const own = text.indexOf(MALLOC_DEBUG_PREFIX);
    const headline = own < 0 ? text.indexOf(MALLOC_DEBUG_HEADLINE) : own + MALLOC_DEBUG_PREFIX.length;
    if (headline >= 0 && text.startsWith(MALLOC_DEBUG_HEADLINE, headline)) {
      const { pid, tid } = context.threadOf(text.slice(0, headline));
      this.reporters.set(pid, tid);
    }
    if (headline >= 0) return null;
    const words = this.linesLeft > 0 ? text.replace(/^[>\s]+/, '') : '';
    const line = findLine(frameOfThreeLines(words, this.above) ?? text, this.linesLeft > 0);
    if (!line && text.includes('GWP-ASan detected')) this.linesLeft = MAX_GAP_LINES;
    if (line?.type === 'banner') this.isPastCrash = false;
    if (line?.type !== 'frame' && line?.type !== 'shaped-frame' && !standsAmongFrames(words)) this.paragraph++;
    const thread = line && this.take(line, raw, context);
    if (words !== '') this.above = [words, this.above[0] ?? ''];
    return thread;
  }

  pause(): void {
    this.live?.showAll();
  }

  end(): void {
    const { captures, sink } = this.context;
    this.pause();
    for (const warning of fdsanWarnings(this.crashes)) sink.note(warning);
    if (this.crashes.some(isApples)) sink.note(APPLE_NOTE);
    addCrashes(crashesOf(this.countedReports()), captures, (crash) => this.followsReport(crash));
    const byPid = new Map<number | null, LeakReport[]>();
    const fullness = ({ summary, leaks }: LeakReport) => leaks.length + (summary ? 1 : 0);
    for (const report of this.leaks) {
      const kept = getOrAdd(byPid, report.pid, () => []);
      const twin = kept.findLastIndex((known) => known.isCopyOf(report));
      if (twin < 0) kept.push(report);
      else if (fullness(report) > fullness(kept[twin]!)) kept[twin] = report;
    }
    for (const report of [...byPid.values()].flat()) captures.add(report);
  }

  private take(line: CrashLine, raw: string, context: LineContext): Thread | null {
    const hasPrefix = threadOfLead(line.lead) !== null;
    const thread = context.threadOf(line.lead);
    if ((hasPrefix && OTHER_FORMATS_TAGS.includes(thread.tag)) || CONTENTS_ROW.test(line.lead)) return null;
    const label = hasPrefix ? undefined : TEST_LABEL.exec(line.lead)?.[1];
    const { pid, tid, tag, time, stream } = thread;
    const threadKey = [pid, tid, tag, stream, label].join();
    const { captures, input } = this.context;
    const origin = { pid, tid, tag, time, stream, threadKey, order: captures.messages, raw };
    const known = this.writers.get(threadKey);
    if (known && label) known.isLabelled = true;
    // grep numbers its lines in the same way, so a new label alone does not show a new writer.
    const isApart = hasPrefix || (label && (line.type === 'sanitizer' || this.bareWriter?.isLabelled));
    const writer = known ?? (isApart ? undefined : this.bareWriter) ?? new Writer(this);
    if (!writer.take(Object.assign(line, { origin, hasPrefix, above: this.above, paragraph: this.paragraph })))
      return null;
    captures.messages++;
    this.writers.set(threadKey, writer);
    if (!hasPrefix) this.bareWriter = writer;
    this.isPastCrash = !hasPrefix && !label && (writer.isInOtherThreads || /^memory (?:near|map)/.test(line.text));
    if (writer.isOpen) this.linesLeft = MAX_GAP_LINES;
    if (this.crashes.length + this.leaks.length > MAX_REPORTS)
      throw new UserError(`${input.name} holds more than ${MAX_REPORTS} crash reports. Split it.`);
    return line.type === 'fatal-signal' || line.type === 'abort-line' ? null : thread;
  }

  private countedReports(): CrashReport[] {
    const counted = this.crashes.filter((report) => report.counts && !isApples(report));
    if (!this.mayBePaste || !this.context.captures.isEmpty) return counted.filter(({ isBare }) => !isBare);
    // People quote a frame or two of a crash that they have pasted.
    const pcs = new Set(counted.flatMap((report) => (report.isBare ? [] : sitesOf(report).map(({ pc }) => pc))));
    const isOwnStack = (bare: CrashReport) =>
      pcs.size === 0 ||
      (topOf(bare)?.index === 0 && bare.frameCount > 1 && sitesOf(bare).some(({ pc }) => !pcs.has(pc)));
    return counted.filter((report) => !report.isBare || isOwnStack(report));
  }

  private followsReport({ pid, tid }: Crash): boolean {
    const reporter = this.reporters.get(this.reporters.has(pid) ? pid : null);
    return reporter !== undefined && (reporter === null || tid === null || reporter === tid);
  }

  private closeAll(): void {
    for (const writer of this.writers.values()) writer.close();
    this.writers.clear();
    this.bareWriter = undefined;
  }
}
