// debuggerd's tombstones and the shim's, and GWP-ASan's own report on Linux, which words its causes alike.
import type { Detector, ErrorKind, StackRole } from '../../model/capture.js';
import { addressOf, parseAddress, type PcBase, type Site } from '../../model/stack.js';
import { Backtrace, type Origin } from '../captures.js';
import type { FrameLine } from '../lines/frames.js';
import { classifyAbort } from './aborts.js';
import { frameLineOf } from './lines.js';
import { distance, CrashReport, type Classification } from './report.js';

const DETECTORS: Record<string, Detector> = { 'GWP-ASan': 'gwp-asan', MTE: 'mte', 'malloc-debug': 'malloc-debug' };
const KINDS = new Map<string, ErrorKind>([
  ['Use After Free', 'use-after-free'],
  ['Buffer Overflow', 'heap-overflow'],
  ['Buffer Underflow', 'heap-underflow'],
  ['Double Free', 'freed-pointer'],
  ['Invalid (Wild) Free', 'unknown-pointer'],
]);
/** malloc debug has its own names for bad writes. */
const WRITE_KINDS: Partial<Record<ErrorKind, ErrorKind>> = {
  'use-after-free': 'write-after-free',
  'heap-overflow': 'rear-guard',
  'heap-underflow': 'front-guard',
};

const HEAP_CAUSE = /^\[(GWP-ASan|MTE|malloc-debug)\]: (.+?)(?:,| on a | at |$)/;
const BLOCK = /(?:(\d{1,15}) bytes? (into|left of|right of) )?a (\d{1,15})-byte allocation(?: at (0x[\da-f]{1,16}))?/i;
const POINTER = / at (0x[\da-f]{1,16})/i;
const FREED_FILL = /^0x(?:ef){3}/;

const JAVA_PATH = /\.(?:oat|odex|vdex|jar|dex)$|^\/memfd:|^\[anon:|^<anonymous:|^\/dev\/ashmem\//;
const JAVA_METHOD = /^(?:\S+ )?[\w$]+\.[\w$.]+\.[\w$<>-]+(?:\(| |$)/;
/** Before this release a pc counts from its mapping. */
const FIRST_ELF_RELEASE = 9;

function classify(type: string, detector: Detector): Classification {
  const kind = KINDS.get(type) ?? 'crash';
  const isBadPointer = kind === 'freed-pointer' || kind === 'unknown-pointer';
  return { kind, detector, ...(isBadPointer && { call: 'free' }), ...(kind === 'crash' && { cause: type }) };
}

export class Tombstone extends CrashReport {
  hasPid = false;
  hasSignal = false;
  /** It has had its `backtrace:`. */
  hasHeading = false;
  /** It stands after the row that parts a file's threads. */
  followsThreadRow = false;
  /** From `N total frames`. */
  statedFrames = 0;
  private isRequested = false;
  private hasCause = false;

  constructor(origin: Origin) {
    super('tombstone', origin);
    // A paste can lack the heading.
    this.beginStack('failure');
  }

  /** More than its header has come, so another header is the next tombstone's. */
  get hasBody(): boolean {
    return this.hasSignal || this.hasHeading || this.frameCount > 0;
  }

  override get isIncomplete(): boolean {
    const { failure, allocation, free } = this.stacks;
    const hasBareHeading = [allocation, free].some((stack) => stack?.frames.length === 0);
    return hasBareHeading || (failure?.frames.length ?? 0) < this.statedFrames;
  }

  override get counts(): boolean {
    if (this.isRequested || (this.followsThreadRow && !this.hasSignal)) return false;
    return super.counts && (this.hasPid || this.hasSignal || this.classification?.detector !== undefined);
  }

  takeSignal(name: string, rest: string): void {
    this.hasSignal = true;
    this.isRequested = !name.startsWith('SIG') || name === 'SIGSTOP';
    takeSignal(this, name, rest);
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
    this.hasHeading = true;
    this.beginStack('failure');
  }

  takeCause(text: string): void {
    const [, name, type] = HEAP_CAUSE.exec(text) ?? [];
    if (this.hasCause && this.classification?.detector) {
      if (name) this.otherCauses++;
    } else if (name) this.classification = this.classifyHeapCause(text, type!, DETECTORS[name]!);
    else if (text.includes('stack tag-mismatch'))
      this.classification = { kind: 'other-memory-error', detector: 'mte', cause: 'stack tag-mismatch' };
    else this.classification = { kind: 'crash', ...this.classification, cause: text };
    this.hasCause = true;
  }

  override takeFrame(frame: FrameLine): boolean {
    const site: Site = { ...frame.site, pcBase: this.pcBaseOf(frame.site) };
    const accepted = super.takeFrame({ ...frame, site, key: JSON.stringify(site), narrow: true });
    if (!accepted) this.beginStack(null);
    return accepted;
  }

  private get release(): number {
    return Number(/:(\d{1,2})[\w.]*\//.exec(this.details.buildFingerprint ?? '')?.[1] ?? Infinity);
  }

  /** Java frames get `absolute`, which is never looked up. */
  private pcBaseOf({ pcBase, library, function: name }: Site): PcBase {
    if (pcBase === 'absolute' || library === null || JAVA_PATH.test(library)) return 'absolute';
    if (library.endsWith('.apk') && JAVA_METHOD.test(name ?? '')) return 'absolute';
    return this.release < FIRST_ELF_RELEASE ? 'log' : 'elf';
  }

  private classifyHeapCause(text: string, type: string, detector: Detector): Classification {
    if (type === 'stack tag-mismatch' || type.startsWith('stack tag-mismatch '))
      return { kind: 'other-memory-error', detector, cause: 'stack tag-mismatch' };
    const classification = classify(type, detector);
    const { access, faultAddress } = this.facts;
    // Through a pointer that was read from a freed block, the write did not go to that block.
    if (detector === 'malloc-debug' && access === 'write' && !FREED_FILL.test(faultAddress ?? ''))
      classification.kind = WRITE_KINDS[classification.kind] ?? classification.kind;
    const pointer = POINTER.exec(text)?.[1];
    if (pointer) classification.address = parseAddress(pointer);
    const [, bytes = 0, where, size] = BLOCK.exec(text) ?? [];
    if (size === undefined) return classification;
    // Android 11 counts from the block's start, unless the type is an overflow.
    const isFromEnd = where === 'right of' && (type === 'Buffer Overflow' || this.release !== 11);
    classification.size = Number(size);
    classification.offset =
      where === 'left of' ? 0 - Number(bytes) : Number(bytes) + (isFromEnd ? classification.size : 0);
    return classification;
  }
}

/** `rest` follows the signal's name, in a tombstone or a `Fatal signal` line. */
export function takeSignal(report: CrashReport, name: string, rest: string): void {
  const { facts } = report;
  facts.signal = name;
  const [, fault, access] = /fault addr ((?:0x)?[\da-f]{1,16})\b(?: \((read|write)\))?/i.exec(rest) ?? [];
  if (fault) facts.faultAddress = parseAddress(fault);
  if (access) facts.access = access === 'read' ? 'read' : 'write';
  const code = /SEGV_MTE[AS]ERR/.exec(rest)?.[0];
  if (code) report.classification ??= { kind: 'crash', detector: 'mte', cause: code };
}

/** `./demo(main+0x1f) [0x55702b2894ff]` */
const GLIBC_FRAME = /^(.*?)(?:\(([^()+]*)(?:\+(0x[\da-f]{1,16}))?\))? ?\[(0x[\da-f]{1,16})\]$/i;
/** Where a signal handler returns to. */
const TRAMPOLINE_LIBRARY = /(?:^|\/)(?:libc|libpthread|linux-vdso)[.-]/;

export class GwpAsanReport extends CrashReport {
  /** By path: where the file was loaded, as a frame with no symbol shows. */
  private readonly bases = new Map<string, bigint>();

  constructor(origin: Origin, type: string, pointer: string, rest: string) {
    super('gwp-asan', origin);
    this.pid = origin.pid;
    this.isCut = true;
    const access = (this.facts.faultAddress = parseAddress(pointer));
    const classification = (this.classification = { ...classify(type, 'gwp-asan'), address: access } as Classification);
    const [, , , size, start] = BLOCK.exec(rest) ?? [];
    if (size !== undefined) {
      classification.address = start ? parseAddress(start) : access;
      classification.size = Number(size);
      classification.offset = distance(access, classification.address);
    }
    this.beginStack('failure');
  }

  takeFrameText(index: number, text: string): boolean {
    const [, path, name, hex, absolute] = GLIBC_FRAME.exec(text) ?? [];
    if (absolute === undefined) return false;
    // A file that is not relocated has no offset, since its addresses are the ELF's.
    if (path && !name) this.bases.set(path, hex ? BigInt(absolute) - BigInt(hex) : 0n);
    const named = name ? { function: name, functionOffset: Number(hex ?? 0) } : {};
    return this.takeFrame(frameLineOf(index, { pc: parseAddress(absolute), library: path ? path : null, ...named }));
  }

  /** The report has return addresses, which are moved back into their calls. The faulting frame is exact. */
  override stackOf(role: StackRole): Backtrace | undefined {
    const frames = this.stacks[role]?.frames;
    if (!frames) return undefined;
    const trampoline = frames.findIndex(({ site }) => TRAMPOLINE_LIBRARY.test(site.library ?? ''));
    const stack = new Backtrace(true);
    for (const [at, { index, site }] of frames.entries()) {
      const back = role === 'failure' && trampoline >= 0 && at === trampoline + 1 ? 0 : 1;
      const base = this.bases.get(site.library ?? '');
      const pc = BigInt(site.pc) - (base ?? 0n) - BigInt(back);
      stack.accept(
        frameLineOf(index, {
          ...site,
          pc: addressOf(pc < 0n ? 0n : pc),
          pcBase: base === undefined ? 'absolute' : 'elf',
          functionOffset: site.functionOffset && site.functionOffset - back,
        }),
      );
    }
    return stack;
  }
}
