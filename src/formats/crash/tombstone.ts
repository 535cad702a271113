// debuggerd's tombstones, the shim's, and what crash services and symbolizing tools make of them.
import type { StackRole } from '../../model/capture.js';
import {
  isProcessAddress,
  parseAddress,
  UNKNOWN_SITE,
  type Address,
  type PcBase,
  type Site,
} from '../../model/stack.js';
import { Backtrace, type Origin } from '../captures.js';
import type { FrameLine, FrameLineParser } from '../lines/frames.js';
import { classifyAbort } from './aborts.js';
import { frameLineOf, siteOfShape, stackOfSites } from './frame-shapes.js';
import { classifyHeapCause } from './heap-causes.js';
import type { CrashLine } from './lines.js';
import { CrashReport, distance, roleOf } from './report.js';
import { sanitizerFrame } from './sanitizer.js';

const JAVA_PATH = /\.(?:oat|odex|vdex|jar|dex)$|^\/memfd:|^\[anon:|^<anonymous:|^\/dev\/ashmem\//;
const JAVA_METHOD = /^(?:\S+ )?[\w$]+\.[\w$.]+\.[\w$<>-]+(?:\(| |$)/;
/** Its pcs are counted in other ways. The Play Console has spaced its frames so too. */
const MALLOC_DEBUG_FRAME = /#\d+ {2}pc [\da-f]{8,16} (?!.*BuildId)/;
/** Before this release a pc counts from its mapping. */
const FIRST_ELF_RELEASE = 9;
const PAGE_BYTES = 4096;
/** What runs an ARM app on another processor, and the code that it generates. */
const TRANSLATOR = /lib(?:ndk_translation|berberis|houdini)|^\/memfd:exec|^<anonymous:|^\[anon:/;
/** Android 8 prints this for each thread that it stopped to take the dump. */
const STOPPED_BY_DUMPER = /^, code (?:-32763|32773)\b/;
/** For an address that x86 cannot have at all, the kernel gives 0, which debuggerd takes for a null pointer. */
const NO_ADDRESS = /\(SI_KERNEL\), fault addr (?:0x)?0+\b/;

export class Tombstone extends CrashReport {
  hasPid = false;
  hasSignal = false;
  /** It has had its `backtrace:`. */
  hasHeading = false;
  /** A crash service or ndk-stack has called it a crash. */
  hasTitle = false;
  /** It stands after the row that parts a file's threads. */
  followsThreadRow = false;
  /** Its next `backtrace:` after the host's is that of the ARM code that an emulator was running. */
  awaitsGuest = false;
  /** From `N total frames`. */
  private statedFrames = 0;
  private hasCause = false;
  private isSignalFirst = false;
  private lacksAddress = false;
  private hasNumberedFrames = false;
  /** The last frame was ndk-stack's. */
  private awaitsSource = false;
  private pcRegister: Address | undefined;
  /** Eight digits and no more: a whole frame of 32 bits, or the start of one of 64. */
  private doubtful: FrameLine | undefined;
  private guest: Backtrace | undefined;

  constructor(origin: Origin) {
    super('tombstone', origin);
    // A paste can lack the heading.
    this.beginStack('failure');
  }

  /** More than its header has come, so another header is the next tombstone's. */
  get hasBody(): boolean {
    return this.hasSignal || this.hasStack;
  }

  /** Its abort message is over. */
  get hasStack(): boolean {
    return this.hasHeading || this.frameCount > 0;
  }

  /** A service lists the other threads under their names alone, and an abort message can hold stacks too. */
  get mayListStacks(): boolean {
    return this.hasTitle || (this.facts.message !== undefined && !this.hasHeading);
  }

  /** The number of the last frame of the stack that a further frame would join. */
  get lastIndex(): number | undefined {
    return (this.isBare ? this.stacks.failure : this.current)?.frames.at(-1)?.index;
  }

  /** A build fingerprint would be its own, and not the next tombstone's. */
  get awaitsFingerprint(): boolean {
    return this.awaitsPid && this.details.buildFingerprint === undefined;
  }

  /** The signal line that stood above its pid line may have been a title. */
  get awaitsOwnSignal(): boolean {
    return this.isSignalFirst && this.hasPid && !this.hasStack;
  }

  get awaitsPid(): boolean {
    return !this.hasPid && !this.hasStack;
  }

  /** Another `backtrace:` would be the next paste's. */
  get isWhole(): boolean {
    return this.hasHeading && this.frameCount > 0 && !this.awaitsGuest;
  }

  override get frameCount(): number {
    return super.frameCount + (this.guest?.frames.length ?? 0);
  }

  override get isIncomplete(): boolean {
    const { failure, allocation, free } = this.stacks;
    const hasBareHeading = [allocation, free].some((stack) => stack?.frames.length === 0);
    return hasBareHeading || this.doubtful !== undefined || (failure?.frames.length ?? 0) < this.statedFrames;
  }

  override get counts(): boolean {
    if (this.followsThreadRow && !this.hasSignal) return false;
    // One frame in a log is more likely a leftover than a paste.
    const leastFrames = this.isBare && (this.origin.pid ?? this.origin.tag) !== null ? 2 : 1;
    const hasDetector = this.classification?.detector !== undefined;
    return super.counts && (this.hasPid || this.hasSignal || hasDetector || this.frameCount >= leastFrames);
  }

  override get isBare(): boolean {
    const { hasPid, hasSignal, hasTitle, classification, facts } = this;
    return !hasPid && !hasSignal && !hasTitle && classification === null && facts.message === undefined;
  }

  override stackOf(role: StackRole): Backtrace | undefined {
    const stack = super.stackOf(role);
    if (role !== 'failure') return stack;
    const sites = stack?.sites ?? [];
    if (this.guest?.frames.length) {
      // The guest can have called a library of the host's, whose frames lie above the translator's.
      const translator = sites.findIndex(({ library }) => library === null || TRANSLATOR.test(library));
      return stackOfSites([...sites.slice(0, Math.max(0, translator)), ...this.guest.sites], this.guest.incomplete);
    }
    // There is no code at the pc, so that is the one frame that is known.
    const { pcRegister: pc, facts } = this;
    const hasJumped = sites.length === 0 && this.hasFailedToUnwind && pc !== undefined && pc === facts.faultAddress;
    return hasJumped ? stackOfSites([{ ...UNKNOWN_SITE, pc }], false) : stack;
  }

  takeSignal(name: string, rest: string): void {
    this.hasSignal = true;
    this.isSignalFirst = !this.hasPid;
    delete this.facts.faultAddress;
    this.isHarmless ||= !name.startsWith('SIG') || name === 'SIGSTOP' || STOPPED_BY_DUMPER.test(rest);
    takeSignal(this, name, rest);
    this.lacksAddress = NO_ADDRESS.test(rest);
  }

  /** Other threads can stand before the one that it names. */
  takeTitle(isDoubtful: boolean): void {
    this.hasTitle ||= !isDoubtful;
    if (this.frameCount === 0) this.current = this.stacks.failure = new Backtrace(true);
  }

  takeAbortMessage(message: string): void {
    // A sanitizer's row of `=` says nothing.
    if (/^=*$/.test(message)) return;
    this.facts.message = message;
    if (!this.hasCause || !this.classification?.detector)
      this.classification = classifyAbort(message) ?? this.classification;
  }

  takeHeading(): void {
    // Frames before the heading were part of the abort message.
    if (!this.hasHeading) delete this.stacks.failure;
    if (this.hasHeading && this.awaitsGuest) {
      this.awaitsGuest = false;
      this.current = this.guest = new Backtrace(true);
    } else this.beginStack('failure');
    this.hasHeading = true;
  }

  takeCause(text: string): void {
    const heapCause = classifyHeapCause(text, this.facts, this.release);
    if (this.hasCause && this.classification?.detector) {
      if (heapCause) this.otherCauses++;
    } else if (heapCause) this.classification = heapCause;
    else if (text.includes('stack tag-mismatch'))
      this.classification = { kind: 'other-memory-error', detector: 'mte', cause: 'stack tag-mismatch' };
    else if (!(this.lacksAddress && text.startsWith('null pointer')))
      this.classification = { kind: 'crash', ...this.classification, cause: text };
    this.hasCause = true;
  }

  /** Takes a line of its body. `before` is the line before it. False for one that does not count into the digest. */
  takeLine(line: CrashLine, frames: FrameLineParser, before: string): boolean {
    const { type, fields, lead } = line;
    const [first = '', second = ''] = fields;
    if (type === 'frame' || type === 'shaped-frame')
      return !lead.endsWith('native: ') && this.takeFrameLine(line, frames);
    if (type === 'source') return this.takeSource(before, first, Number(second));
    if (type === 'abi' && !this.hasBody) {
      this.details.abi = first;
      this.awaitsGuest = line.text.startsWith('Guest');
    } else if (type === 'frame-total' && !this.hasHeading) this.statedFrames = Number(first);
    else if (type === 'cause' && (!this.hasHeading || first.includes('tag-mismatch'))) this.takeCause(first);
    else if (type === 'heading') this.beginStack(roleOf(first));
    else if (type === 'other-stack' ? this.frameCount > 0 : type === 'other-thread' && this.hasTitle)
      this.beginStack(null);
    else {
      if (!this.hasStack) this.takeHeader(line);
      return false;
    }
    return true;
  }

  override takeFrame(frame: FrameLine): boolean {
    const { doubtful } = this;
    this.doubtful = undefined;
    if (doubtful) this.takeFrame({ ...doubtful, cut: false });
    if (frame.cut && frame.site.library === null && frame.index === 0 && this.current) {
      this.doubtful = frame;
      return true;
    }
    const site: Site = { ...frame.site, pcBase: this.pcBaseOf(frame.site) };
    const accepted = super.takeFrame({ ...frame, site, key: JSON.stringify(site), narrow: true });
    if (!accepted) this.beginStack(null);
    return accepted;
  }

  private takeHeader({ type, lead, fields: [value = ''] }: CrashLine): void {
    if (type === 'program') this.program ??= value;
    else if (type === 'time') this.details.crashTime ??= value;
    else if (type === 'pc-register') this.takeRegisters(value, /\b[er]?sp ([\da-f]{8,16}) /.exec(lead)?.[1]);
    else if (type === 'fault-address' && this.facts.signal !== 'SIGABRT') this.facts.faultAddress = parseAddress(value);
    else if (type === 'java-stack') this.isHarmless ||= !this.hasSignal;
    else if (type === 'no-unwind') this.hasFailedToUnwind = true;
  }

  /** No report names a jump, and only debuggerd from Android 11 on names a stack overflow. */
  private takeRegisters(pc: string, sp: string | undefined): void {
    this.pcRegister ??= parseAddress(pc);
    const { signal, faultAddress } = this.facts;
    if (signal !== 'SIGSEGV' || faultAddress === undefined) return;
    if (faultAddress === this.pcRegister) this.classification ??= { kind: 'crash', cause: 'jump to a bad address' };
    else if (sp && Math.abs(distance(faultAddress, parseAddress(sp))) < PAGE_BYTES)
      this.classification ??= { kind: 'crash', cause: 'stack overflow' };
  }

  private takeFrameLine({ type, fields: [first = '', second = ''], parts, text }: CrashLine, frames: FrameLineParser) {
    if (type === 'shaped-frame' && parts.index === undefined) {
      // Unity repeats the frames as a Java exception's.
      if (this.hasNumberedFrames) return false;
      return this.takeFrame(frameLineOf(this.current?.frames.length ?? 0, siteOfShape(parts)));
    }
    let frame;
    if (type === 'shaped-frame') frame = frameLineOf(Number(parts.index), siteOfShape(parts));
    // Some symbolizers rewrite a tombstone's frames in the sanitizers' style.
    else if (this.hasHeading && /^0x\w+ in /.test(second)) frame = sanitizerFrame(Number(first), second);
    else frame = frames.find(text)?.message;
    if (!frame) return false;
    this.hasNumberedFrames = true;
    this.awaitsSource = second.startsWith('0x');
    return this.takeFrame(frame);
  }

  /** Each inlined call at a frame has two lines of its own. */
  private takeSource(name: string, file: string, line: number): boolean {
    const { frames = [] } = this.current ?? {};
    const last = frames.at(-1);
    if (!last || !this.awaitsSource || !/\.\w+$|[/\\]/.test(file) || /#\d\d /.test(name)) return false;
    const call = { function: name === '??' ? last.site.function : name, file, line: line || null };
    frames[frames.length - 1] = frameLineOf(last.index, { ...last.site, frames: [...(last.site.frames ?? []), call] });
    return true;
  }

  private get release(): number {
    return Number(/:(\d{1,2})[\w.]*\//.exec(this.details.buildFingerprint ?? '')?.[1] ?? Infinity);
  }

  /** Java frames get `absolute`, which is never looked up. */
  private pcBaseOf({ pc, pcBase, library, function: name }: Site): PcBase {
    if (pcBase === 'absolute' || isProcessAddress(pc) || library === null || JAVA_PATH.test(library)) return 'absolute';
    if (library.endsWith('.apk') && JAVA_METHOD.test(name ?? '')) return 'absolute';
    if (this.isBare && MALLOC_DEBUG_FRAME.test(this.origin.raw)) return pcBase;
    return this.release < FIRST_ELF_RELEASE ? 'log' : 'elf';
  }
}

/** `rest` follows the signal's name, in a tombstone or a `Fatal signal` line. */
export function takeSignal(report: CrashReport, name: string, rest: string): void {
  const { facts } = report;
  facts.signal = name;
  const [, fault, access] =
    /(?:fault ?addr|^ at(?= \w+ \(code=[1-9])) ((?:0x)?[\da-f]{1,16})\b(?: \((read|write)\))?/i.exec(rest) ?? [];
  if (fault && !NO_ADDRESS.test(rest)) facts.faultAddress = parseAddress(fault);
  if (access) facts.access = access === 'read' ? 'read' : 'write';
  report.sender = Number(/ from pid (\d{1,7})/.exec(rest)?.[1]) || null;
  const code = /SEGV_MTE[AS]ERR/.exec(rest)?.[0];
  if (code) report.classification ??= { kind: 'crash', detector: 'mte', cause: code };
}
