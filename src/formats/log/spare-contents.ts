import { PREVIEW_CANDIDATES } from './preview.js';

const NO_STACKS = ': Sizes are usable sizes of ';

/** A whole leak: its figures and type, and then its contents, up to the next leak. */
const LEAK =
  /(: {3}(\d+) bytes unreachable at .*\n(?:.*: {4}referencing .*\n)?(?:.*: {4}type: (.*)\n)?).*contents:\n(?:.*\n){1,2}?(?=.*: {3}\d+ bytes unreachable at )/g;

/**
 * Passes the scanner's output on, less the contents that folding would discard. They are three of a leak's four lines,
 * and a process can have millions of leaks. A leak that lies across two chunks simply keeps them.
 */
export async function* withoutSpareContents(chunks: AsyncIterable<Buffer>): AsyncIterable<Buffer> {
  const seen = new Map<string, number>();
  const thinned = (whole: string, figures: string, size: string, type = '') => {
    const key = `${size} ${type}`;
    const count = seen.get(key) ?? 0;
    if (count === PREVIEW_CANDIDATES) return figures;
    seen.set(key, count + 1);
    return whole;
  };
  let isStackless = false;
  for await (const chunk of chunks) {
    // Where there are stacks, each leak is a group of its own. The line stands in the heading.
    isStackless ||= chunk.includes(NO_STACKS);
    yield isStackless ? Buffer.from(chunk.toString('latin1').replace(LEAK, thinned), 'latin1') : chunk;
  }
}
