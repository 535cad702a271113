// One report of a crash. A crash can have several: see merge.ts.
import type { CrashFacts, ErrorKind, LogDetails, StackRole } from '../../model/capture.js';
import type { Address } from '../../model/stack.js';
import { Backtrace, type Origin } from '../captures.js';
import type { FrameLine } from '../lines/frames.js';
import { withInlinedCalls } from './frame-shapes.js';

/** What a detector says went wrong. */
export interface Classification extends Pick<CrashFacts, 'detector' | 'offset' | 'cause'> {
  kind: ErrorKind;
  address?: Address;
  size?: number;
  call?: string;
}

export type ReportType = 'abort-line' | 'fatal-signal' | 'tombstone' | 'sanitizer' | 'gwp-asan';

export class CrashReport {
  pid: number | null = null;
  tid: number | null = null;
  program: string | null = null;
  /** The pid that sent the signal, where it was no fault. */
  sender: number | null = null;
  classification: Classification | null = null;
  readonly facts: Pick<CrashFacts, 'access' | 'signal' | 'message' | 'faultAddress'> = {};
  readonly details: LogDetails = {};
  readonly stacks: Partial<Record<StackRole, Backtrace>> = {};
  /** Less likely causes, which are not kept. */
  otherCauses = 0;
  /** Its last line has not come. */
  isCut = false;
  /** It begins inside a sentence, and so counts only if frames follow. */
  isMention = false;
  /** It tells of an error after which the process went on, or of none. */
  isHarmless = false;
  /** It says that the stack could not be had. */
  hasFailedToUnwind = false;
  /** For the digest. */
  readonly lines: Origin[] = [];
  /** Where frames go at present. */
  protected current: Backtrace | null = null;

  constructor(
    readonly type: ReportType,
    readonly origin: Origin,
  ) {}

  get frameCount(): number {
    return Object.values(this.stacks).reduce((sum, { frames }) => sum + frames.length, 0);
  }

  /** It shows that lines of its own are missing. */
  get isIncomplete(): boolean {
    return this.isCut;
  }

  /** False for what only looks like a crash. */
  get counts(): boolean {
    return !this.isHarmless && (!this.isMention || this.frameCount > 0);
  }

  /** It is only frames, and nothing says that they are a crash's. */
  get isBare(): boolean {
    return false;
  }

  /** The stack as it is stored. */
  stackOf(role: StackRole): Backtrace | undefined {
    const stack = this.stacks[role];
    return stack && withInlinedCalls(stack);
  }

  takeFrame(frame: FrameLine): boolean {
    return this.current?.accept(frame) ?? false;
  }

  /** A second stack in one role is that of a less likely cause. */
  beginStack(role: StackRole | null): void {
    this.current = role === null || this.stacks[role] || this.otherCauses > 0 ? null : new Backtrace(true);
    if (role && this.current) this.stacks[role] = this.current;
  }
}

/** Whether two copies of a stack are the same, as far as both go. */
export function stacksAgree(a: Backtrace | undefined, b: Backtrace | undefined): boolean {
  const pcs = new Map(a?.frames.map(({ index, site, cut }) => [index, cut ? undefined : site.pc]));
  return b?.frames.every(({ index, site, cut }) => cut || (pcs.get(index) ?? site.pc) === site.pc) ?? true;
}

/** `word` is that of a stack's heading. */
export const roleOf = (word: string): StackRole => (word === 'allocated' ? 'allocation' : 'free');

/** The first address minus the second. */
export const distance = (to: Address, from: Address) => Number(BigInt(to) - BigInt(from));
