// Makes reports of the lines of one writer: a thread in a log, or a test among those that run at once.
import { FDSAN } from '../../model/capture.js';
import { parseAddress } from '../../model/stack.js';
import type { Origin } from '../captures.js';
import type { FrameLineParser } from '../lines/frames.js';
import { isPrefix } from '../lines/prefix.js';
import { classifyAbort, goesOnAsProse, mayBeOwnWords, OLD_GLIBC_LEAD } from './aborts.js';
import { GwpAsanReport } from './gwp-asan.js';
import { findLine, type CrashLine } from './lines.js';
import type { LiveCrashes } from './live.js';
import { CrashReport } from './report.js';
import { LeakReport, SanitizerReport } from './sanitizer.js';
import { takeSignal, Tombstone } from './tombstone.js';

/** The end of a log's prefix or of a tool's, as against a program's own words. */
const PREFIX_END = /^[^a-z]*$|^[\w.-]+ ?: $|(?:\d[:Z-]?|[|\]]| [VDIWEFA]:) ?$/i;
/** Unity throws a tombstone as a Java error. */
const JAVA_ERROR = /(?:Caused by:? |Fatal Exception: |Exception )?java\.lang\.Error: $/;
/** The Play Console puts this word and the abort message above the banner. */
const PLAY_MESSAGE_HEADING = /^\W*Thread$/;
const WARNING_LEVEL = /(?<![\w/])[EW](?:\/| libc| {0,2}$)/;
/** Programs log their own stacks under other tags. */
const CRASH_TAGS = [null, 'libc', 'DEBUG', 'CRASH', 'AndroidRuntime'];

const standsAlone = (lead: string) => isPrefix(lead.replace(JAVA_ERROR, ''));

const isTombstoneFrame = ({ type, fields: [, text] }: CrashLine) =>
  type === 'shaped-frame' || (type === 'frame' && /^pc |^0x\w+ [/<]/.test(text!));

/** A list of where libraries lie has a name and an address on each line too. */
const mayBeLoadAddress = ({ parts: { address, index, name, base } }: CrashLine) =>
  address !== undefined && (index !== '0' || (name ?? base) === undefined);

/** What all writers of a text share. */
export interface Reports {
  readonly crashes: CrashReport[];
  readonly leaks: LeakReport[];
  readonly frames: FrameLineParser;
  readonly live: LiveCrashes | undefined;
  /** Frames with no heading may count as a stack. */
  readonly mayBePaste: boolean;
}

export interface PlacedLine extends CrashLine {
  origin: Origin;
  hasPrefix: boolean;
  /** The two lines before it that are not blank, the nearer first. */
  above: string[];
  /** Rises with each line that parts one stack from another. */
  paragraph: number;
}

export class Writer {
  /** Its lines have had one test's label more than once, so lines with another are not its own. */
  isLabelled = false;
  private tombstone: Tombstone | null = null;
  /** A detector's report can stand inside a tombstone, as its abort message. */
  private report: SanitizerReport | GwpAsanReport | LeakReport | null = null;
  /** What stands where a crash would: a tombstone's other threads, or xCrash's report of a Java exception or an ANR. */
  private part: 'threads' | 'java' | null = null;
  /** Of its last frame. */
  private paragraph = 0;

  constructor(private readonly reports: Reports) {}

  get isOpen(): boolean {
    return (this.tombstone ?? this.report ?? this.part) !== null;
  }

  get isInOtherThreads(): boolean {
    return (
      this.part === 'threads' &&
      !this.report &&
      this.tombstone?.followsThreadRow !== false &&
      !this.tombstone?.hasSignal
    );
  }

  /** False if the line is part of no report. */
  take(line: PlacedLine): boolean {
    if (!this.takeByType(line)) return false;
    const { report, tombstone } = this;
    if (report instanceof LeakReport) report.record(line.origin);
    else (report ?? tombstone)?.lines.push(line.origin);
    return true;
  }

  close(): void {
    this.closeReport();
    if (this.tombstone) this.reports.live?.show(this.tombstone);
    this.tombstone = null;
  }

  private takeByType(line: PlacedLine): boolean {
    const [first = '', second = '', third = ''] = line.fields;
    switch (line.type) {
      case 'banner':
        return this.takeBanner(line);
      case 'thread-row':
      case 'xcrash-type':
        this.close();
        this.part = line.type === 'thread-row' ? 'threads' : first === 'native' ? null : 'java';
        return this.part !== null;
      case 'fingerprint':
        if (this.part === 'threads') this.part = null;
        this.tombstoneFor(line, !this.tombstone?.awaitsFingerprint).details.buildFingerprint = first;
        return true;
      case 'pid':
        return this.takePid(line);
      case 'signal':
        this.tombstoneFor(line, this.tombstone?.hasBody && !this.tombstone.awaitsOwnSignal).takeSignal(first, second);
        if (standsAlone(line.lead)) this.tombstone!.isMention = false;
        return true;
      case 'service-signal':
      case 'signal-name':
      case 'service-heading':
        return this.takeServiceHeading(line);
      case 'guest-thread':
        return this.takeGuestHeading(Number(first));
      case 'heap-cause':
        this.tombstoneFor(line).takeCause(first);
        return true;
      case 'abort-message':
        return this.takeAbortMessage(line);
      case 'sanitizer':
      case 'lsan-failed':
        return this.openSanitizer(line);
      case 'gwp-asan':
        this.close();
        this.report = this.add(new GwpAsanReport(line.origin, first, second, third), line.lead);
        return true;
      case 'fatal-signal':
        return this.takeFatalSignal(line);
      case 'abort-line':
        return this.takeAbortLine(line);
      case 'backtrace':
        return this.takeStackHeading(line);
      default:
        return this.takeBodyLine(line);
    }
  }

  private takeBanner(line: PlacedLine): boolean {
    // Unity and the Play Console can put the signal line above it.
    if (this.tombstone?.hasSignal && this.tombstone.awaitsPid) return false;
    this.close();
    this.part = null;
    const [message = '', heading = ''] = line.above;
    if (!PLAY_MESSAGE_HEADING.test(heading)) return false;
    this.tombstoneFor({ ...line, lead: '' }).takeAbortMessage(message);
    return true;
  }

  private takePid(line: PlacedLine): boolean {
    const [pid, tid, name] = line.fields;
    const earlier = this.reports.crashes.at(-1);
    const opened = this.tombstoneFor(line, !this.tombstone?.awaitsPid);
    const program = name && name !== '<unknown>' ? name : null;
    // The Play Console writes 0 for both.
    Object.assign(opened, { pid: Number(pid) || null, tid: Number(tid) || null, program, hasPid: true });
    // Programs log such words too, but never `>>> name <<<`.
    opened.isMention ||= name === undefined && line.origin.tag !== 'DEBUG';
    // Android 8 gives the other threads a signal line too.
    opened.isHarmless ||= this.part === 'threads' && earlier !== opened && earlier?.pid === opened.pid;
    return true;
  }

  private takeServiceHeading(line: PlacedLine): boolean {
    const [cause, signal, fault] = line.fields;
    if (!signal && !standsAlone(line.lead)) return false;
    // Sentry names the signal first, and the thread later.
    const opened = this.tombstoneFor(line, signal ? this.tombstone?.hasBody : this.tombstone?.hasStack);
    // Sentry calls the thread of an ANR crashed too.
    opened.takeTitle(line.text.startsWith('Thread') && !this.reports.mayBePaste);
    if (signal) opened.takeSignal(signal, '');
    if (cause) opened.takeCause(cause);
    // The address of an abort is the sender's pid and uid.
    if (fault && signal !== 'SIGABRT') opened.facts.faultAddress = parseAddress(fault);
    // These words are common, so they need an address or frames.
    opened.isMention = !standsAlone(line.lead) || fault === undefined;
    return true;
  }

  /** In a file, the memory map and the log stand between the host's stack and the guest's. */
  private takeGuestHeading(tid: number): boolean {
    this.close();
    const host = this.reports.crashes.findLast((each) => each.tid === tid && each instanceof Tombstone);
    this.tombstone = host instanceof Tombstone ? host : null;
    if (this.tombstone) this.tombstone.awaitsGuest = true;
    return true;
  }

  private takeAbortMessage(line: PlacedLine): boolean {
    const [quote, text = ''] = line.fields;
    const message = quote ? text.replace(/ ?['‘’]$/, '') : text;
    const opened = this.tombstoneFor(line, this.tombstone?.hasHeading);
    opened.takeAbortMessage(message);
    opened.lines.push(line.origin);
    const inner = findLine(message, false);
    if (inner?.type === 'sanitizer') this.openSanitizer({ ...line, ...inner });
    return true;
  }

  private takeFatalSignal({ fields: [signal = '', rest = ''], lead, origin }: PlacedLine): boolean {
    const fatal = this.add(new CrashReport('fatal-signal', origin), lead);
    takeSignal(fatal, signal, rest);
    const [, pid, name] = /, pid (\d{1,7}) \((.*)\)/.exec(rest) ?? [];
    const tid = /(?:in tid|thread) (\d{1,7}) /.exec(rest)?.[1];
    Object.assign(fatal, { pid: pid ? Number(pid) : origin.pid, tid: tid ? Number(tid) : null });
    fatal.program = name ?? null;
    fatal.lines.push(origin);
    this.close();
    return true;
  }

  private takeAbortLine(line: PlacedLine): boolean {
    const { tombstone } = this;
    // A further line of an abort message.
    if (tombstone?.hasSignal && !tombstone.hasStack) {
      if (tombstone.facts.message === undefined) tombstone.takeAbortMessage(line.text);
      return true;
    }
    const { origin, hasPrefix } = line;
    const lead = line.lead.replace(OLD_GLIBC_LEAD, '');
    const message = lead === line.lead ? line.text : line.text.replace(/ \*{3}$/, '');
    const isWholeMessage = hasPrefix ? /(?::|\)|\]|\s[VDIWEFA]) $/.test(lead) : PREFIX_END.test(lead);
    if (!isWholeMessage || !isPrefix(lead) || goesOnAsProse(message)) return false;
    if (lead.trim() !== '' && mayBeOwnWords(message)) return false;
    const classification = classifyAbort(message);
    // Apps log failed assertions of their own and live on.
    if (!classification && origin.tag !== null && hasPrefix && !['libc', 'scudo'].includes(origin.tag)) return false;
    const report = this.add(new CrashReport('abort-line', origin), lead);
    // wrap.sh logs its child's standard error under its own pid.
    if (origin.tag !== 'wrap.sh') Object.assign(report, { pid: origin.pid, tid: origin.tid });
    report.isHarmless = FDSAN.test(message) && WARNING_LEVEL.test(lead);
    report.classification = classification;
    report.facts.message = message;
    report.lines.push(origin);
    return true;
  }

  private openSanitizer(line: PlacedLine): boolean {
    const { origin } = line;
    const [pidText, tool, bug = ''] = line.fields;
    const isLeakCheck = tool === undefined || (tool === 'Leak' && bug.startsWith('detected memory leaks'));
    if (isLeakCheck && pidText === undefined && !isPrefix(line.lead)) return false;
    const { tombstone } = this;
    const isAbortMessage = tombstone?.hasSignal === true && !tombstone.hasStack;
    if (isAbortMessage) tombstone.facts.message = line.text;
    if (isAbortMessage || line.lead === '') this.closeReport();
    else this.close();
    const pid = pidText ? Number(pidText) : isAbortMessage ? tombstone.pid : origin.pid;
    if (isLeakCheck) {
      const report = new LeakReport(pid, origin.order);
      this.reports.leaks.push(report);
      if (tool === undefined) {
        report.details.failed = true;
        report.record(origin);
      } else this.report = report;
    } else {
      const report = this.add(new SanitizerReport(origin, tool === 'HWAddress' ? 'hwasan' : 'asan', bug), line.lead);
      report.pid = pid;
      report.facts.message = line.text;
      this.report = report;
    }
    return true;
  }

  private takeStackHeading(line: PlacedLine): boolean {
    const mayBeBare = this.mayBeBare(line);
    if (!this.tombstone && !mayBeBare) return false;
    this.closeReport();
    const opened = this.tombstoneFor(line, mayBeBare && this.tombstone?.isWhole);
    // The Play Console has had nothing but the banner above it.
    opened.hasTitle ||= line.origin.pid === null && line.above[0]?.startsWith('*** *** ***') === true;
    opened.takeHeading();
    return true;
  }

  private takeBodyLine(line: PlacedLine): boolean {
    const { report } = this;
    if (report instanceof LeakReport) {
      const isTaken = report.takeLine(line);
      if (report.summary) this.closeReport();
      return isTaken;
    }
    const isFrame = isTombstoneFrame(line);
    if (report && !isFrame) {
      if (line.type !== 'summary') return report.takeLine(line);
      report.isCut = false;
      this.closeReport();
      return true;
    }
    const isApart = isFrame && this.beginsOtherStack(line);
    if (isFrame) this.paragraph = line.paragraph;
    const mayOpen = isFrame && !report && this.mayBeBare(line) && !mayBeLoadAddress(line);
    if (isApart && (!mayOpen || this.tombstone?.mayListStacks)) this.tombstone?.beginStack(null);
    else if (isApart || (!this.tombstone && mayOpen)) this.tombstoneFor(line, true);
    return this.tombstone?.takeLine(line, this.reports.frames, line.above[0] ?? '') ?? false;
  }

  /** Numbers alone do not tell: the Play Console has called every frame #00, and some shapes have none. */
  private beginsOtherStack({ type, fields, parts, paragraph, hasPrefix }: PlacedLine): boolean {
    const [index, last] = [type === 'frame' ? fields[0] : parts.index, this.tombstone?.lastIndex];
    if (hasPrefix || last === undefined || Number(index ?? 0) > 0) return false;
    return paragraph !== this.paragraph || (index !== undefined && last > 0);
  }

  private mayBeBare({ origin }: PlacedLine): boolean {
    return this.reports.mayBePaste && this.part === null && CRASH_TAGS.includes(origin.tag);
  }

  private tombstoneFor({ origin, lead }: PlacedLine, isNew = false): Tombstone {
    if (this.tombstone && !isNew) return this.tombstone;
    this.close();
    const tombstone = (this.tombstone = this.add(new Tombstone(origin), lead));
    tombstone.followsThreadRow = this.part === 'threads';
    tombstone.isHarmless = this.part === 'java';
    return tombstone;
  }

  private add<Report extends CrashReport>(report: Report, lead: string): Report {
    report.isMention = !standsAlone(lead);
    this.reports.crashes.push(report);
    this.reports.live?.add(report);
    return report;
  }

  private closeReport(): void {
    const { report } = this;
    if (report instanceof CrashReport) this.reports.live?.show(report);
    else if (report?.summary) this.reports.live?.showLeaks(report);
    this.report = null;
  }
}
