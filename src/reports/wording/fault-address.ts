// What the bytes of a bad address tell: a fill of malloc debug, or text.
import type { ErrorReport } from '../../model/report.js';
import { plural } from '../units.js';
import type { Explanation } from './next-steps.js';

const FILLS = [
  {
    byte: 'ef',
    title: 'Pointer read from freed memory',
    fills: 'freed blocks',
    next: 'Find the object that holds this pointer: it was freed, and is still in use.',
  },
  {
    byte: 'eb',
    title: 'Uninitialized pointer',
    fills: 'new blocks',
    next: 'Find the block that holds this pointer, and set that field before it is used.',
  },
  {
    byte: 'aa',
    title: 'Pointer read from before a block',
    fills: 'front guards',
    next: 'Look for a negative index into the array that this pointer came from. With no malloc debug, look for a local that is not set: `-ftrivial-auto-var-init=pattern` uses this byte too.',
  },
  {
    byte: 'bb',
    title: 'Pointer read from past a block',
    fills: 'rear guards',
    next: 'Look for an index past the end of the array that this pointer came from.',
  },
];

/** A pointer of 64 bits, the same without its tag, and one of 32. Each with how far from it a field can lie. */
const POINTER_SHAPES = [
  { bytes: 8, reach: 0x100000n },
  { bytes: 7, reach: 0x100000n },
  { bytes: 4, reach: 0x1000n },
];

export const faultOf = ({ kind, address, faultAddress }: ErrorReport) =>
  faultAddress ?? (kind === 'crash' && address !== '0x0' ? address : null);

/** The fill of malloc debug that the fault address is made of. */
export function fillOf(error: ErrorReport) {
  const fault = faultOf(error);
  if (fault === null) return undefined;
  return FILLS.find(({ byte }) =>
    POINTER_SHAPES.some(({ bytes, reach }) => {
      const distance = BigInt(fault) - BigInt(`0x${byte.repeat(bytes)}`);
      return -reach < distance && distance < reach;
    }),
  );
}

export function explainFill(error: ErrorReport): Explanation | undefined {
  const fill = fillOf(error);
  if (!fill) return undefined;
  const block = error.size === null ? '' : ` It is likely to come from a block of ${plural(error.size, 'byte')}.`;
  return {
    title: fill.title,
    meaning:
      `The program followed a pointer to ${faultOf(error)}, which is made of the byte 0x${fill.byte} ` +
      `that malloc debug fills ${fill.fills} with.${block}`,
    next: fill.next,
  };
}

/** A real address has up to six bytes, which can be printable by chance. So a short one must look like a word. */
const SPELLED = /^(?:[ -~]{7,8}|[A-Za-z][a-z]{3,5}|([A-Za-z\d])\1{3,5})$/;
const WIDE_SPELLED = /^(?:[ -~]\0){2,3}[ -~]$/;

/** What the bytes of an address spell as they lie in memory, in ASCII or in UTF-16. */
export function textOf(address: string): string | null {
  const bytes = [];
  for (let rest = BigInt(address); rest > 0n; rest >>= 8n) bytes.push(Number(rest & 0xffn));
  const text = String.fromCharCode(...bytes);
  return SPELLED.test(text) ? text : WIDE_SPELLED.test(text) ? text.replaceAll('\0', '') : null;
}
