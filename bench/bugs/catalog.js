// The bugs of this folder, read from the comments that end their lines:
//
//   // bug: KIND         the faulty line, and the kind of error that mdtool's defaults give, or `leak` or `unseen`
//   // bug: KIND, later  the damage is found only when the block is freed
//   // bug: KIND, fatal  the program cannot go on
//   // bug: unseen, KIND with OPTION
//   // allocated, // freed
//
// A bug's text is its BUG function and the helpers before it.
import { readdirSync, readFileSync } from 'node:fs';
import path from 'node:path';
import { fileURLToPath } from 'node:url';

const folder = fileURLToPath(new URL('.', import.meta.url));
const BUG_TEXT = /[^]*?^BUG\((\w+)\) \{(?:.*\}$|[^]*?^\})/gm;
const FAULTY_LINE = /\/\/ bug: ([\w-]+)(?:, (?:(later)|(fatal)|([\w-]+) with (\w+)))?$/m;

/** The compiler must keep each bug, and each call of the C library, as it is written. */
export const FLAGS = ['-g', '-O0', '-fno-builtin', '-w', '-pthread'];

export const sources = readdirSync(folder)
  .filter((name) => /\.(c|cpp)$/.test(name))
  .map((name) => path.join(folder, name));

function bugsIn(source) {
  const whole = readFileSync(source, 'utf8');
  return [...whole.matchAll(BUG_TEXT)].map(({ 0: text, 1: name, index }) => {
    const lineOf = (mark) =>
      mark.test(text) ? whole.slice(0, index + text.search(mark)).split('\n').length : undefined;
    const mark = FAULTY_LINE.exec(text);
    if (!mark) throw new Error(`${source}: ${name} has no line marked "// bug: KIND"`);
    const [, kind, later, fatal, otherKind, option] = mark;
    return {
      name,
      source,
      kind,
      isFoundLater: Boolean(later),
      isFatal: Boolean(fatal),
      seenWith: option && { option, kind: otherKind },
      lines: { faulty: lineOf(FAULTY_LINE), allocated: lineOf(/\/\/ allocated$/m), freed: lineOf(/\/\/ freed$/m) },
    };
  });
}

export const bugs = sources.flatMap(bugsIn);

/** The lines of a bug's own file in one of mdtool's stacks, innermost first. */
export const linesIn = (frames, { source }) =>
  frames.filter(({ file }) => file && path.basename(file) === path.basename(source)).map(({ line }) => line);
