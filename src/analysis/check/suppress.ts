import { getOrAdd } from '../../base/collections.js';
import type { RuleUse, SuppressionRule } from '../../model/check.js';
import type { ErrorReport } from '../../model/report.js';
import type { Frame } from '../../model/stack.js';
import { blameOf, tellingStacks } from '../stacks/blame.js';
import { GENERATED_CODE } from '../stacks/fingerprint.js';
import { functionOf } from '../stacks/frames.js';
import { isWrapper } from '../stacks/wrappers.js';

/**
 * LeakSanitizer's patterns: a substring, with `*` for any text, and `^` and `$` for the ends.
 * Each piece takes its first place after the one before, so nothing is ever tried twice.
 */
export function compilePattern(pattern: string): (text: string) => boolean {
  const start = pattern.startsWith('^') ? pattern.slice(1) : `*${pattern}`;
  const pieces = (start.endsWith('$') ? start.slice(0, -1) : `${start}*`).split('*');
  const [first = '', last] = [pieces.shift(), pieces.pop()];
  if (last === undefined) return (text) => text === first;
  return (text) => {
    if (!text.startsWith(first)) return false;
    let end = first.length;
    for (const piece of pieces) {
      const at = text.indexOf(piece, end);
      if (at < 0) return false;
      end = at + piece.length;
    }
    return text.length - last.length >= end && text.endsWith(last);
  };
}

const namesOf = (frame: Frame) =>
  [frame.function, frame.symbol, frame.file, frame.library].filter((name) => typeof name === 'string');

/** No real name holds `$ < `, so no plain pattern that could match is taken for a call path. */
const CALLED_FROM = /(?<=\$) < /;
/** Stands for a real `*` in a call path's patterns and in the names that they are tried on. */
const STAR = '\0';

/** The names of each frame from the path's start outwards. A frame that is missing, or has no name, has the empty one. */
type CallPath = (depth: number) => string[];

function pastWrappers(frames: Frame[]): Frame[] {
  const start = frames.findIndex((frame) => !isWrapper(frame));
  return start < 0 ? [] : frames.slice(start);
}

function fromBlamed(frames: Frame[]): Frame[] {
  const blame = blameOf(frames);
  return blame === null ? pastWrappers(frames) : frames.slice(blame);
}

const blamedStackOf = (error: ErrorReport) => tellingStacks(error).find((stack) => !stack.every(isWrapper)) ?? [];

/** One starts at the blamed frame. The other lets a rule accept what a platform's function does, whoever calls it. */
const callPathsOf = (stack: Frame[]) => [fromBlamed(stack), pastWrappers(stack)].map(callPathOf);

function callPathOf(frames: Frame[]): CallPath {
  const namesAt = (frame?: Frame) => {
    if (!frame || (frame.function ?? frame.library) === null) return [''];
    const address = functionOf({ ...frame, function: null });
    return [functionOf(frame), address, ...namesOf(frame)].map((name) => name.replaceAll('*', STAR));
  };
  const known: string[][] = [];
  return (depth) => (known[depth] ??= namesAt(frames[depth]));
}

// ^grow(char\*)$ < ^libp.so+0x1a2b$ < *
function compileCallPath(pattern: string): (path: CallPath) => boolean {
  const tests = pattern.split(CALLED_FROM).map((step) => compilePattern(step.replaceAll('\\*', STAR)));
  return (path) => tests.every((test, depth) => path(depth).some(test));
}

/** Finds the first rule that matches. Whoever acts on a match counts it, in the rule's `matches`. */
export class Suppressor {
  readonly rules: RuleUse[];
  /** By the index of the rule, which is in one of the two. */
  private readonly nameTests = new Map<number, (text: string) => boolean>();
  private readonly pathTests = new Map<number, (path: CallPath) => boolean>();
  /** A frame stands in many stacks, and a name in many frames. Each is tried against the leak rules once. */
  private readonly firstLeakRules = new Map<string, number>();

  constructor(rules: SuppressionRule[]) {
    this.rules = rules.map((rule) => ({ ...rule, matches: 0 }));
    for (const [index, { pattern }] of rules.entries()) {
      if (CALLED_FROM.test(pattern)) this.pathTests.set(index, compileCallPath(pattern));
      else this.nameTests.set(index, compilePattern(pattern));
    }
  }

  ruleForLeak({ frames, type }: { frames: Frame[]; type?: string }): RuleUse | undefined {
    if (this.rules.length === 0) return undefined;
    // With no type, the empty name lets `*` match a leak that has no stack.
    let first = this.firstLeakRule(type ?? '');
    for (const frame of frames) for (const name of namesOf(frame)) first = Math.min(first, this.firstLeakRule(name));
    let paths: CallPath[] | undefined;
    for (const [index, test] of this.pathTests) {
      if (index < first && this.rules[index]!.type === 'leak' && (paths ??= callPathsOf(frames)).some(test))
        first = index;
    }
    return this.rules[first];
  }

  ruleForError(error: ErrorReport): RuleUse | undefined {
    const { kind, stacks } = error;
    const names = ['', ...Object.values(stacks).flat().flatMap(namesOf)];
    const paths = callPathsOf(blamedStackOf(error));
    const matches = (index: number) => {
      const pathTest = this.pathTests.get(index);
      return pathTest ? paths.some(pathTest) : names.some(this.nameTests.get(index)!);
    };
    return this.rules.find(
      ({ type, pattern }, index) => (type === 'error' || type === kind) && (pattern === kind || matches(index)),
    );
  }

  private firstLeakRule(name: string): number {
    return getOrAdd(this.firstLeakRules, name, () => {
      const index = this.rules.findIndex(({ type }, at) => type === 'leak' && this.nameTests.get(at)?.(name));
      return index < 0 ? this.rules.length : index;
    });
  }
}

/** What cannot stand in a line or a step, or be copied from a terminal, becomes a wildcard. */
const spelled = (name: string) => `^${name.replace(/\\*[\p{C}\p{Zl}\p{Zp}]+|\$ < /gu, '*')}$`;

/** Enough to get out of a program's own allocation wrappers, and still a line that can be read. */
const MAX_UNNAMED_STEPS = 4;
const MANGLED_RUST = /^_ZN.*17h[\da-f]{16}E|^_R[A-Z]/;

/**
 * A plain pattern would match every stack that passes through the frame, which for `main` is all of them. A frame with
 * no name may be a wrapper that the whole program allocates through, so its callers are given too. So may one whose Rust
 * name is mangled, and Rust's wrappers lie many deep.
 */
function callPathPatternFor(frames: Frame[]): string | null {
  const steps: string[] = [];
  for (const frame of frames) {
    const { library } = frame;
    if (isWrapper(frame) || (frame.function ?? library) === null) break;
    // The addresses of generated code are others in the next run.
    const name = frame.function === null && GENERATED_CODE.test(library!) ? library! : functionOf(frame);
    steps.push(spelled(name.replaceAll('*', '\\*')));
    if (frame.function === null ? steps.length >= MAX_UNNAMED_STEPS : !MANGLED_RUST.test(frame.function)) break;
  }
  return steps.length === 0 ? null : [...steps, '*'].join(' < ');
}

export function suppressionForLeak({ frames, type }: { frames: Frame[]; type?: string }): string | null {
  const pattern = callPathPatternFor(fromBlamed(frames)) ?? (type && spelled(type));
  return pattern ? `leak:${pattern}` : null;
}

export function suppressionForError(error: ErrorReport): string {
  const stack = blamedStackOf(error);
  const [top, ...callers] = pastWrappers(stack);
  // After a jump to a wild address, only the caller tells one crash from another.
  if (error.kind === 'crash' && top && (top.function ?? top.library) === null)
    return `crash:^$ < ${callPathPatternFor(callers) ?? '*'}`;
  return `${error.kind}:${callPathPatternFor(fromBlamed(stack)) ?? '^$ < *'}`;
}
