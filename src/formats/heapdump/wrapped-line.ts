// A mail program wraps a long line between two words, and a terminal at any place.

/** Nothing wraps a shorter line. */
const MIN_WRAPPED_CHARS = 56;
const MAX_JOINED_CHARS = 1 << 17;
const MIN_PC_DIGITS = 6;

const STACK_START = /\bnum +\d+ +bt\b|\bdup +\d+,/;
const NAMELESS_MAPPING = / [-r][-w][-x][ps] +[\da-f]+ +\w+:\w+ +\d+$/;
const PCS = /^(?:(?:0x)?[\da-f]{1,16},?(?: +|$))+$/;

/** Whether the next line could be the rest of this plain line. */
export function mayBeWrapped(line: string): boolean {
  if (line.length > MAX_JOINED_CHARS) return false;
  return (line.length >= MIN_WRAPPED_CHARS && STACK_START.test(line)) || NAMELESS_MAPPING.test(line);
}

/** The two lines as one, or null if `next` is not the rest of `line`. */
export function unwrapped(line: string, next: string): string | null {
  const rest = next.replace(/^[ >|]+/, '');
  if (NAMELESS_MAPPING.test(line))
    return /^(?:\/\w|\[(?:anon|stack|heap|v\w+)\b)/.test(rest) ? `${line} ${rest}` : null;
  if (rest.length > MAX_JOINED_CHARS || !PCS.test(rest)) return null;
  const [before = '', last = ''] = line.slice(-64).split(/[ ,]+/).filter(Boolean).slice(-2);
  const [first = '', after = ''] = rest.split(/[ ,]+/, 2);
  if (last.length + first.length <= Math.max(before.length, after.length)) return line + rest;
  return first.length >= MIN_PC_DIGITS && (last.length >= MIN_PC_DIGITS || last === 'bt') ? `${line} ${rest}` : null;
}
