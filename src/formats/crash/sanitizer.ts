// The reports of ASan, HWASan and LSan.
import type { BlockGroup, ErrorKind, StackRole } from '../../model/capture.js';
import { parseAddress } from '../../model/stack.js';
import { Backtrace, CaptureDraft, type Amount, type Findings, type Origin } from '../captures.js';
import type { FrameLine } from '../lines/frames.js';
import { frameLineOf, withInlinedCalls } from './frame-shapes.js';
import type { CrashLine } from './lines.js';
import { distance, roleOf, stacksAgree, CrashReport, type Classification } from './report.js';

const FRAME = /^(0x[\da-f]{1,16})(?: (.*?))??(?: \(BuildId: ([\da-f]+)\))?$/i;
const MODULE = /(?:^| )\(((?:[^()]|\([^()]*\))+)\+(0x[\da-f]{1,16})\)$/i;
const NO_MODULE = /(?:^| )\(<unknown module>\)$/;
/** A function's name can hold spaces, and so can a path, which is then known by its first slash. */
const SOURCE = /^(.+?) ((?:\.{0,2}\/|[A-Z]:\\)\S.*?|[^\s()]+?):(\d{1,9})(?::\d+)?$/;
const SOURCE_WITHOUT_LINE = /^(.+) ([^\s()<>]*(?:\/[^\s()]+|\.(?:c|cc|cpp|S|o)))$/;

/** `text` follows the frame's number. */
export function sanitizerFrame(index: number, text: string): FrameLine | null {
  const [, address, rest = '', buildId] = FRAME.exec(text) ?? [];
  if (address === undefined) return null;
  const module = MODULE.exec(rest);
  const call = /^in (.+)/.exec(rest.slice(0, module?.index).replace(NO_MODULE, ''))?.[1];
  const [, name = call, file, line] = (!module && call && (SOURCE.exec(call) ?? SOURCE_WITHOUT_LINE.exec(call))) || [];
  return frameLineOf(index, {
    pc: parseAddress(module?.[2] ?? address),
    pcBase: module ? 'elf' : 'absolute',
    library: module?.[1] ?? null,
    function: name ?? null,
    buildId: buildId?.toLowerCase() ?? null,
    ...(file && { frames: [{ function: name ?? null, file, line: Number(line ?? 0) || null }] }),
  });
}

const KINDS: [RegExp, ErrorKind][] = [
  [/^(?:heap-)?use-after-free/, 'use-after-free'],
  [/^heap-buffer-overflow/, 'heap-overflow'],
  [/^attempting double-free/, 'freed-pointer'],
  [/^attempting free on|^attempting to call malloc_usable_size|^invalid-free/, 'unknown-pointer'],
  [/^alloc-dealloc-mismatch|^new-delete-type-mismatch|^free-size-mismatch/, 'mismatched-free'],
  [/^allocation-tail-overwritten/, 'rear-guard'],
  [/^(?:SEGV|BUS|FPE|ILL|ABRT|TRAP|stack-overflow)\b/, 'crash'],
];
/** A headline's other numbers are registers and sizes. */
const POINTER = /(?:\baddress |\bon |(?:-ed|owned|pair): |\[)(0x[\da-f]{1,16})/i;
const BAD_POINTER_KINDS: ErrorKind[] = ['freed-pointer', 'unknown-pointer', 'mismatched-free'];
const kindOf = (bug: string) => KINDS.find(([words]) => words.test(bug))?.[1] ?? 'other-memory-error';

export class SanitizerReport extends CrashReport {
  /** HWASan places a long access by its start, and says apart where it turns bad. */
  private badPartOffset = 0;
  private cause: string | null = null;
  private block: Pick<Classification, 'address' | 'size' | 'offset'> | null = null;

  /** `bug` is the headline after the tool's name. */
  constructor(
    origin: Origin,
    private readonly detector: 'asan' | 'hwasan',
    private readonly bug: string,
  ) {
    super('sanitizer', origin);
    this.isCut = true;
    if (kindOf(bug) === 'crash') {
      this.facts.signal = bug.startsWith('stack') ? 'SIGSEGV' : `SIG${/^\w+/.exec(bug)![0]}`;
      const fault = /address (0x[\da-f]{1,16})/i.exec(bug)?.[1];
      // The address of an abort is the sender's pid and uid.
      if (fault && !bug.startsWith('ABRT')) this.facts.faultAddress = parseAddress(fault);
    }
    const [, start, size] = /heap object \[(0x[\da-f]{1,16}),\w+\) of size (\d{1,15})/i.exec(bug) ?? [];
    if (start) this.block = { address: parseAddress(start), size: Number(size) };
    this.beginStack('failure');
    this.judge();
  }

  takeLine({ type, fields: [first = '', second = '', third = ''] }: CrashLine): boolean {
    if (type === 'frame') {
      const frame = sanitizerFrame(Number(first), second);
      return frame !== null && this.takeFrame(frame);
    }
    if (type === 'heading' || type === 'other-stack') this.takeHeading(type === 'heading' ? roleOf(first) : null);
    else if (type === 'access') this.facts.access ??= (first || second) === 'READ' ? 'read' : 'write';
    else if (type === 'access-offset') this.badPartOffset = Number(first);
    else if (type === 'region') this.takeRegion(first, second, third);
    else if (type === 'cause') this.takeCause(first);
    else return false;
    return true;
  }

  private takeCause(cause: string): void {
    if (this.cause === null) this.cause = cause;
    else this.otherCauses++;
    this.beginStack(null);
    this.judge();
  }

  private takeRegion(pointer: string, size: string, start: string): void {
    const address = parseAddress(start);
    let offset = distance(parseAddress(pointer), address);
    if (offset >= 0 && offset < Number(size)) offset += this.badPartOffset;
    if (this.otherCauses === 0) this.block ??= { address, size: Number(size), offset };
    this.beginStack(null);
    this.judge();
  }

  private takeHeading(role: StackRole | null): void {
    // An overwritten tail is found by the free, whose stack is the first.
    if (role === 'free' && kindOf(this.bug) === 'rear-guard') return;
    this.beginStack(role);
    this.judge();
  }

  override takeFrame(frame: FrameLine): boolean {
    const accepted = super.takeFrame(frame);
    if (frame.index === 0) this.judge();
    return accepted;
  }

  private judge(): void {
    const { bug, block, detector } = this;
    const wasFreed = this.stacks.free !== undefined;
    const isTagMismatch = bug.startsWith('tag-mismatch');
    let kind = kindOf(isTagMismatch ? (this.cause ?? bug) : bug);
    // Old versions of HWASan print no cause.
    if (isTagMismatch && this.cause === null && (wasFreed || block))
      kind = wasFreed ? 'use-after-free' : 'heap-overflow';
    if (kind === 'heap-overflow' && (block?.offset ?? 0) < 0) kind = 'heap-underflow';
    if (kind === 'unknown-pointer' && wasFreed && !bug.startsWith('attempting free')) kind = 'freed-pointer';
    const pointer = kind === 'crash' ? undefined : POINTER.exec(bug)?.[1];
    const name = this.cause ?? bug.replace(/(?::| on | \(?0x| \(pc).*/, '');
    const isNamed = kind === 'other-memory-error' || kind === 'mismatched-free' || name === 'stack-overflow';
    this.classification = {
      kind,
      ...(kind !== 'crash' && { detector }),
      ...(pointer && { address: parseAddress(pointer) }),
      ...(kind !== 'other-memory-error' && block),
      ...(BAD_POINTER_KINDS.includes(kind) && { call: this.call() }),
      ...(isNamed && { cause: name }),
    };
  }

  private call(): string {
    if (this.bug.includes('malloc_usable_size')) return 'malloc_usable_size';
    return this.stacks.failure?.frames[0]?.site.function?.endsWith('realloc') ? 'realloc' : 'free';
  }
}

/** One check of LSan. */
export class LeakReport extends CaptureDraft<'unreachable'> {
  summary: Amount | null = null;
  omitted = 0;
  readonly leaks: (Amount & { stack: Backtrace })[] = [];

  constructor(pid: number | null, order: number) {
    super('unreachable', pid, order);
  }

  get totals(): Amount {
    const sum = (field: keyof Amount) => this.leaks.reduce((total, leak) => total + leak[field], 0);
    return this.summary ?? { bytes: sum('bytes'), blocks: sum('blocks') };
  }

  takeLine({ type, fields: [first, second] }: CrashLine): boolean {
    const amount = { bytes: Number(first), blocks: Number(second) };
    if (type === 'frame') {
      const frame = sanitizerFrame(Number(first), second!);
      return frame !== null && this.leaks.at(-1)?.stack.accept(frame) === true;
    }
    if (type === 'leak') this.leaks.push({ ...amount, stack: new Backtrace(true) });
    else if (type === 'omitted') this.omitted = Number(first);
    else if (type === 'summary' && first !== undefined) this.summary = amount;
    else return false;
    return true;
  }

  isCopyOf(other: LeakReport): boolean {
    if (this.pid === null || this.pid !== other.pid || this.details.failed !== other.details.failed) return false;
    if (this.summary && other.summary && this.summary.bytes !== other.summary.bytes) return false;
    return this.leaks.every(({ bytes, stack }, index) => {
      const twin = other.leaks[index];
      return !twin || (twin.bytes === bytes && stacksAgree(twin.stack, stack));
    });
  }

  protected conclude(): Findings {
    const groups = new Map<number, BlockGroup>();
    let listed = 0;
    for (const { bytes, blocks, stack: printed } of this.leaks) {
      const stack = this.intern(withInlinedCalls(printed));
      const size = Math.round(bytes / Math.max(1, blocks));
      const group = groups.get(stack) ?? { stack, size, bytes: 0, blocks: 0, referencedBytes: 0, referencedBlocks: 0 };
      group.bytes += bytes;
      group.blocks += blocks;
      groups.set(stack, group);
      listed += blocks;
    }
    const { summary, totals } = this;
    if (this.details.failed) this.lose('scan-failed', { detail: LSAN_FAILURE });
    else if (!summary) {
      this.lose('missing-summary');
      // The headline says that there are leaks, so zero totals mean nothing.
      if (listed === 0) this.details.failed = true;
    } else if (this.omitted > 0 || listed < summary.blocks)
      this.lose('short-list', { count: Math.max(1, summary.blocks - listed), stated: { count: summary.blocks } });
    return { ...totals, errors: [], groups: [...groups.values()] };
  }
}

const LSAN_FAILURE = 'LeakSanitizer met a fatal error. It has to trace the process, so detach any debugger or strace.';
