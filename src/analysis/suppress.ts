import type { RuleUse, SuppressionRule } from '../model/check.js';
import type { ErrorReport } from '../model/report.js';
import type { Frame } from '../model/stack.js';
import { blameOf } from './blame.js';
import { libraryName } from './names.js';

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
  [frame.function, frame.file, frame.library].filter((name) => typeof name === 'string');

/** Finds the first rule that matches. Whoever acts on a match counts it, in the rule's `matches`. */
export class Suppressor {
  readonly rules: RuleUse[];
  private readonly tests: ((text: string) => boolean)[];
  /** A frame stands in many stacks, and a name in many frames. Each is tried against the leak rules once. */
  private readonly firstLeakRules = new Map<string, number>();

  constructor(rules: SuppressionRule[]) {
    this.rules = rules.map((rule) => ({ ...rule, matches: 0 }));
    this.tests = rules.map(({ pattern }) => compilePattern(pattern));
  }

  ruleForLeak({ frames, type }: { frames: Frame[]; type?: string }): RuleUse | undefined {
    if (this.rules.length === 0) return undefined;
    // With no type, the empty name lets `*` match a leak that has no stack.
    let first = this.firstLeakRule(type ?? '');
    for (const frame of frames) for (const name of namesOf(frame)) first = Math.min(first, this.firstLeakRule(name));
    return this.rules[first];
  }

  ruleForError({ kind, stacks }: ErrorReport): RuleUse | undefined {
    const names = ['', ...Object.values(stacks).flat().flatMap(namesOf)];
    return this.rules.find(
      ({ type, pattern }, index) =>
        (type === 'error' || type === kind) && (pattern === kind || names.some(this.tests[index]!)),
    );
  }

  private firstLeakRule(name: string): number {
    let first = this.firstLeakRules.get(name);
    if (first === undefined) {
      const index = this.rules.findIndex(({ type }, at) => type === 'leak' && this.tests[at]!(name));
      this.firstLeakRules.set(name, (first = index < 0 ? this.rules.length : index));
    }
    return first;
  }
}

/** What cannot stand in a line, or be copied from a terminal, becomes a wildcard. */
const spelled = (name: string) => name.replace(/[\p{C}\p{Zl}\p{Zp}]+/gu, '*');

/** Names the blamed frame. A pattern for an allocator's frame would match everything. */
function patternFor(frames: Frame[]): string | null {
  const frame = frames[blameOf(frames) ?? frames.length];
  if (frame?.function) return `^${spelled(frame.function)}$`;
  return frame?.library ? spelled(libraryName(frame.library)) : null;
}

export function suppressionForLeak({ frames, type }: { frames: Frame[]; type?: string }): string | null {
  const pattern = patternFor(frames) ?? (type && `^${spelled(type)}$`);
  return pattern ? `leak:${pattern}` : null;
}

export function suppressionForError({ kind, stacks }: ErrorReport): string {
  const pattern = patternFor(stacks.failure) ?? patternFor(stacks.free) ?? patternFor(stacks.allocation);
  return pattern === null ? `error:${kind}` : `${kind}:${pattern}`;
}
