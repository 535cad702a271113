// The crash format: tombstones, allocators' aborts and sanitizers' reports, bare or in a log.
import { getOrAdd } from '../../base/collections.js';
import { UserError } from '../../base/user-error.js';
import { NO_CRASH_FACTS, type StackRole } from '../../model/capture.js';
import { framesOfSite } from '../../model/stack.js';
import { Backtrace, type Origin } from '../captures.js';
import type { EmbeddedFormat, ReadContext } from '../embedded-format.js';
import { FrameLineParser } from '../lines/frames.js';
import type { LineContext, LogListener } from '../lines/log-lines.js';
import { isPrefix, threadOfLead, type Thread } from '../lines/prefix.js';
import { goesOnAsProse, mayBeOwnWords, OLD_GLIBC_LEAD, classifyAbort } from './aborts.js';
import { addCrashes, Crash, crashesOf } from './merge.js';
import { ANCHORS, findLine, type CrashLine } from './lines.js';
import { LeakReport, sanitizerFrame, SanitizerReport } from './sanitizer.js';
import { GwpAsanReport, takeSignal, Tombstone } from './tombstone.js';
import { CrashReport } from './report.js';

/** After so many lines of other text, the open reports have ended. */
const MAX_GAP_LINES = 1000;
const MAX_REPORTS = 200_000;

const MALLOC_DEBUG_PREFIX = 'E malloc_debug: ';
const MALLOC_DEBUG_HEADLINE = '+++ ALLOCATION';
/** Their lines can show a block's contents, which can spell anything. */
const OTHER_FORMATS_TAGS: (string | null)[] = ['malloc_debug', 'libmemunreachable'];
/** A scan's contents, or a tombstone's `memory near`, which often shows the abort message. */
const CONTENTS_ROW = /[\da-f]: (?:ffffff)?[\da-f]{2} |[\da-f]{8}(?: [\da-f-]{8,16}){2} \S{0,15}$/;
/** The end of a log's prefix or of a tool's, as against a program's own words. */
const PREFIX_END = /^[^a-z]*$|(?:\d[:Z-]?|[|\]]) ?$/i;

export const crashes: EmbeddedFormat = {
  logAnchors: [...ANCHORS, MALLOC_DEBUG_HEADLINE],
  open(context) {
    const log = new CrashParser(context);
    return { log, end: log.end.bind(log) };
  },
};

/** What one writer has open. A detector's report can stand inside a tombstone, as its abort message. */
interface Writer {
  tombstone: Tombstone | null;
  report: SanitizerReport | GwpAsanReport | LeakReport | null;
  /** It has gone on to the other threads of a tombstone file. */
  isPastThreadRow: boolean;
}

/** Sorts lines into reports by their writer. At the end, the reports of one crash make one error. */
class CrashParser implements LogListener {
  private readonly frames = new FrameLineParser();
  private readonly writers = new Map<string, Writer>();
  private readonly reports: CrashReport[] = [];
  private readonly leakReports: LeakReport[] = [];
  /** By pid: the thread that wrote the last malloc debug report. */
  private readonly reporters = new Map<number | null, number | null>();
  /** The writer of the last line that had no prefix of its own. */
  private bareWriter: Writer | undefined;
  private linesLeft = 0;
  /** For a live pipe. */
  private readonly unshown = new Set<CrashReport>();
  private readonly shown = new Set<string>();

  constructor(private readonly context: ReadContext) {}

  get wantsEveryLine(): boolean {
    return this.linesLeft > 0;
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
    const line = findLine(text, this.linesLeft > 0);
    if (!line) {
      if (text.includes('GWP-ASan detected')) this.linesLeft = MAX_GAP_LINES;
      return null;
    }
    const hasPrefix = threadOfLead(line.lead) !== null;
    const thread = context.threadOf(line.lead);
    if ((hasPrefix && OTHER_FORMATS_TAGS.includes(thread.tag)) || CONTENTS_ROW.test(line.lead)) return null;
    const threadKey = [thread.pid, thread.tid, thread.tag, thread.stream].join();
    const { captures, input } = this.context;
    const origin = { ...thread, threadKey, order: captures.messages, raw };
    const writer = this.writers.get(threadKey) ??
      (hasPrefix ? undefined : this.bareWriter) ?? { tombstone: null, report: null, isPastThreadRow: false };
    if (!this.take(line, writer, origin, text, hasPrefix)) return null;
    captures.messages++;
    this.writers.set(threadKey, writer);
    if (!hasPrefix) this.bareWriter = writer;
    if (writer.report instanceof LeakReport) writer.report.record(origin);
    else (writer.report ?? writer.tombstone)?.lines.push(origin);
    if (writer.tombstone ?? writer.report ?? writer.isPastThreadRow) this.linesLeft = MAX_GAP_LINES;
    if (this.reports.length + this.leakReports.length > MAX_REPORTS)
      throw new UserError(`${input.name} holds more than ${MAX_REPORTS} crash reports. Split it.`);
    return line.type === 'fatal-signal' || line.type === 'abort-line' ? null : thread;
  }

  pause(): void {
    for (const report of this.unshown) this.show(report);
  }

  end(): void {
    const { captures } = this.context;
    this.pause();
    const found = crashesOf(this.reports.filter(({ counts }) => counts));
    addCrashes(found, captures, (crash) => this.followsReport(crash));
    const byPid = new Map<number | null, LeakReport[]>();
    const fullness = ({ summary, leaks }: LeakReport) => leaks.length + (summary ? 1 : 0);
    for (const report of this.leakReports) {
      const kept = getOrAdd(byPid, report.pid, () => []);
      const twin = kept.findLastIndex((known) => known.isCopyOf(report));
      if (twin < 0) kept.push(report);
      else if (fullness(report) > fullness(kept[twin]!)) kept[twin] = report;
    }
    for (const report of [...byPid.values()].flat()) captures.add(report);
  }

  private followsReport({ pid, tid }: Crash): boolean {
    const reporter = this.reporters.get(this.reporters.has(pid) ? pid : null);
    return reporter !== undefined && (reporter === null || tid === null || reporter === tid);
  }

  /** False if the line is part of no report. */
  private take(line: CrashLine, writer: Writer, origin: Origin, text: string, hasPrefix: boolean): boolean {
    const [first = '', second = '', third] = line.fields;
    const { tombstone, report } = writer;
    switch (line.type) {
      case 'banner':
      case 'thread-row':
        this.close(writer);
        writer.isPastThreadRow = line.type === 'thread-row';
        return writer.isPastThreadRow;
      case 'fingerprint':
        writer.isPastThreadRow = false;
        this.tombstoneFor(writer, line, origin, true).details.buildFingerprint = first;
        return true;
      case 'pid': {
        const opened = this.tombstoneFor(writer, line, origin, tombstone?.hasPid === true || tombstone?.hasBody);
        const program = third && third !== '<unknown>' ? third : null;
        // The Play Console writes 0 for both.
        Object.assign(opened, { pid: Number(first) || null, tid: Number(second) || null, program, hasPid: true });
        // Programs log such words too, but never `>>> name <<<`.
        opened.isMention ||= third === undefined && origin.tag !== 'DEBUG';
        return true;
      }
      case 'signal':
        this.tombstoneFor(writer, line, origin, tombstone?.hasBody).takeSignal(first, second);
        if (isPrefix(line.lead)) writer.tombstone!.isMention = false;
        return true;
      case 'heap-cause':
        this.tombstoneFor(writer, line, origin).takeCause(first);
        return true;
      case 'abort-message': {
        const message = first ? second.replace(/ ?['‘’]$/, '') : second;
        const opened = this.tombstoneFor(writer, line, origin, tombstone?.hasHeading);
        opened.takeAbortMessage(message);
        opened.lines.push(origin);
        const inner = findLine(message, false);
        if (inner?.type === 'sanitizer') this.openSanitizer(inner, writer, origin);
        return true;
      }
      case 'sanitizer':
      case 'lsan-failed':
        return this.openSanitizer(line, writer, origin);
      case 'gwp-asan':
        this.close(writer);
        writer.report = this.add(new GwpAsanReport(origin, first, second, third ?? ''), line);
        return true;
      case 'fatal-signal': {
        const fatal = this.add(new CrashReport('fatal-signal', origin), line);
        takeSignal(fatal, first, second);
        const [, pid, name] = /, pid (\d{1,7}) \((.*)\)/.exec(second) ?? [];
        const tid = /(?:in tid|thread) (\d{1,7}) /.exec(second)?.[1];
        Object.assign(fatal, { pid: pid ? Number(pid) : origin.pid, tid: tid ? Number(tid) : null });
        fatal.program = name ?? null;
        fatal.lines.push(origin);
        this.close(writer);
        return true;
      }
      case 'abort-line':
        // A further line of an abort message.
        if (tombstone?.hasSignal && !tombstone.hasHeading && tombstone.frameCount === 0) {
          if (tombstone.facts.message === undefined) tombstone.takeAbortMessage(first);
          return true;
        }
        return this.takeAbortLine(line, origin, hasPrefix);
      case 'backtrace':
        if (!tombstone) return false;
        this.closeReport(writer);
        tombstone.takeHeading();
        return true;
      default:
        if (report instanceof LeakReport) return this.takeLeakLine(line, report, writer);
        if (report && !(line.type === 'frame' && second.startsWith('pc ')))
          return this.takeReportLine(line, report, writer);
        return tombstone !== null && this.takeTombstoneLine(line, tombstone, text);
    }
  }

  private takeTombstoneLine(
    { type, fields: [first = '', second = ''], lead }: CrashLine,
    tombstone: Tombstone,
    text: string,
  ): boolean {
    if (type === 'frame') {
      // The Android runtime lists a thread's stack as `native: #00 pc …`.
      if (lead.endsWith('native: ')) return false;
      // Some symbolizers rewrite a tombstone's frames in the sanitizers' style.
      const isRewritten = tombstone.hasHeading && /^0x\w+ in /.test(second);
      const frame = isRewritten ? sanitizerFrame(Number(first), second) : this.frames.find(text)?.message;
      return frame ? tombstone.takeFrame(frame) : false;
    }
    if (type === 'abi' && !tombstone.hasBody) tombstone.details.abi = first;
    else if (type === 'frame-total' && !tombstone.hasHeading) tombstone.statedFrames = Number(first);
    else if (type === 'cause' && (!tombstone.hasHeading || first.includes('tag-mismatch'))) tombstone.takeCause(first);
    else if (type === 'heading') tombstone.beginStack(first === 'allocated' ? 'allocation' : 'free');
    else if (type === 'other-stack' && tombstone.frameCount > 0) tombstone.beginStack(null);
    else return false;
    return true;
  }

  private takeReportLine(
    { type, fields }: CrashLine,
    report: SanitizerReport | GwpAsanReport,
    writer: Writer,
  ): boolean {
    const [first = '', second = '', third = ''] = fields;
    const role: StackRole = first === 'allocated' ? 'allocation' : 'free';
    if (type === 'summary') {
      report.isCut = false;
      this.closeReport(writer);
    } else if (report instanceof GwpAsanReport) {
      if (type !== 'heading') return type === 'frame' && report.takeFrameText(Number(first), second);
      report.beginStack(role);
    } else if (type === 'frame') {
      const frame = sanitizerFrame(Number(first), second);
      return frame !== null && report.takeFrame(frame);
    } else if (type === 'heading' || type === 'other-stack') report.takeHeading(type === 'heading' ? role : null);
    else if (type === 'access') report.facts.access ??= (first || second) === 'READ' ? 'read' : 'write';
    else if (type === 'access-offset') report.badPartOffset = Number(first);
    else if (type === 'region') report.takeRegion(first, second, third);
    else if (type === 'cause') report.takeCause(first);
    else return false;
    return true;
  }

  private takeLeakLine({ type, fields: [first, second] }: CrashLine, report: LeakReport, writer: Writer): boolean {
    const amount = { bytes: Number(first), blocks: Number(second) };
    if (type === 'frame') {
      const frame = sanitizerFrame(Number(first), second!);
      return frame !== null && report.leaks.at(-1)?.stack.accept(frame) === true;
    }
    if (type === 'leak') report.leaks.push({ ...amount, stack: new Backtrace(true) });
    else if (type === 'omitted') report.omitted = Number(first);
    else if (type === 'summary' && first !== undefined) {
      report.summary = amount;
      writer.report = null;
      this.showOnce(`${report.pid} ${first}`, { type: 'scan', pid: report.pid, program: null, ...amount });
    } else return false;
    return true;
  }

  private takeAbortLine(line: CrashLine, origin: Origin, hasPrefix: boolean): boolean {
    const lead = line.lead.replace(OLD_GLIBC_LEAD, '');
    const message = lead === line.lead ? line.text : line.text.replace(/ \*{3}$/, '');
    const isWholeMessage = hasPrefix ? /(?::|\)|\]|\s[VDIWEFA]) $/.test(lead) : PREFIX_END.test(lead);
    if (!isWholeMessage || !isPrefix(lead) || goesOnAsProse(message)) return false;
    if (lead.trim() !== '' && mayBeOwnWords(message)) return false;
    const classification = classifyAbort(message);
    // Apps log failed assertions of their own and live on.
    if (!classification && origin.tag !== null && hasPrefix && !['libc', 'scudo'].includes(origin.tag)) return false;
    const report = this.add(new CrashReport('abort-line', origin), { ...line, lead });
    // wrap.sh logs its child's standard error under its own pid.
    if (origin.tag !== 'wrap.sh') Object.assign(report, { pid: origin.pid, tid: origin.tid });
    report.classification = classification;
    report.facts.message = message;
    report.lines.push(origin);
    return true;
  }

  private openSanitizer(line: CrashLine, writer: Writer, origin: Origin): boolean {
    const [pidText, tool, bug = ''] = line.fields;
    const isLeakCheck = tool === undefined || (tool === 'Leak' && bug.startsWith('detected memory leaks'));
    if (isLeakCheck && pidText === undefined && !isPrefix(line.lead)) return false;
    const { tombstone } = writer;
    const isAbortMessage = tombstone?.hasBody === true && !tombstone.hasHeading && tombstone.frameCount === 0;
    if (isAbortMessage) tombstone.facts.message = line.text;
    if (isAbortMessage || line.lead === '') this.closeReport(writer);
    else this.close(writer);
    const pid = pidText ? Number(pidText) : isAbortMessage ? tombstone.pid : origin.pid;
    if (isLeakCheck) {
      const report = new LeakReport(pid, origin.order);
      this.leakReports.push(report);
      if (tool === undefined) {
        report.details.failed = true;
        report.record(origin);
      } else writer.report = report;
    } else {
      const report = this.add(new SanitizerReport(origin, tool === 'HWAddress' ? 'hwasan' : 'asan', bug), line);
      report.pid = pid;
      report.facts.message = line.text;
      writer.report = report;
    }
    return true;
  }

  private tombstoneFor(writer: Writer, line: CrashLine, origin: Origin, isNew = false): Tombstone {
    if (writer.tombstone && !isNew) return writer.tombstone;
    this.close(writer);
    const tombstone = (writer.tombstone = this.add(new Tombstone(origin), line));
    tombstone.followsThreadRow = writer.isPastThreadRow;
    return tombstone;
  }

  private add<Report extends CrashReport>(report: Report, { lead }: CrashLine): Report {
    report.isMention = !isPrefix(lead);
    this.reports.push(report);
    if (this.context.sink.onFinding) this.unshown.add(report);
    return report;
  }

  private closeReport(writer: Writer): void {
    if (writer.report instanceof CrashReport) this.show(writer.report);
    writer.report = null;
  }

  private close(writer: Writer): void {
    this.closeReport(writer);
    if (writer.tombstone) this.show(writer.tombstone);
    writer.tombstone = null;
  }

  private closeAll(): void {
    for (const writer of this.writers.values()) this.close(writer);
    this.writers.clear();
    this.bareWriter = undefined;
  }

  /** Tells a live pipe of a report as it stands. One with no stack is only a note, as the tombstone is yet to come. */
  private show(report: CrashReport): void {
    if (!this.unshown.has(report) || !report.counts) return;
    const crash = new Crash(report);
    const { pid, program } = crash;
    const error = crash.errorWith(
      (role) => crash.stackOf(role)?.frames.flatMap(({ site }) => framesOfSite(site)) ?? [],
    );
    const hasStack = report.frameCount > 0;
    if (hasStack || report.type === 'abort-line' || report.type === 'fatal-signal') this.unshown.delete(report);
    if (crash.isForLeaks || (crash.isAbortOnError && this.followsReport(crash))) return;
    const key = `${pid} ${error.message ?? `${error.kind} ${error.address}`}`;
    if (hasStack) {
      this.shown.add(`${pid} crashed`);
      this.showOnce(key, { type: 'error', pid, program, error: { ...NO_CRASH_FACTS, ...error } });
    } else {
      const text = `It crashed: ${error.message ?? error.signal ?? error.kind}`;
      this.showOnce(pid === null ? key : `${pid} crashed`, { type: 'note', pid, program, text });
    }
  }

  private showOnce(key: string, finding: Parameters<NonNullable<ReadContext['sink']['onFinding']>>[0]): void {
    const { sink } = this.context;
    if (!sink.onFinding || this.shown.has(key)) return;
    this.shown.add(key);
    sink.onFinding(finding);
  }
}
