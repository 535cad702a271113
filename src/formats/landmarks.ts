// A dump or a trace has lines with a byte that is rare in logs, and the C library finds one byte at memory speed:
//   z 0  sz …      size 32, dup …      Backtrace size:      96 bytes ( 32 bytes * 3 …      7: free 0x…
//   Native heap dump not available. To enable, run these commands (requires root):
import { LF } from './blocks.js';

const code = (letter: string) => letter.charCodeAt(0);
const isDigit = (byte = 0) => (byte ^ code('0')) < 10;
/** Any byte of a no-break or a typographic space counts. */
const isSpace = (byte = LF) => byte !== LF && (byte <= 0x20 || byte >= 0x80);

function skipSpaces(bytes: Buffer, from: number, step: 1 | -1): number {
  let at = from;
  while (isSpace(bytes[at])) at += step;
  return at;
}

function hasText(bytes: Buffer, at: number, text: string): boolean {
  for (let index = 0; index < text.length; index++) if (bytes[at + index] !== text.charCodeAt(index)) return false;
  return true;
}

const CALL_ENDINGS = ['lloc', 'free', 'lign', 'done'];

function followsCall(bytes: Buffer, at: number): boolean {
  const wordEnd = skipSpaces(bytes, at - 1, -1);
  return CALL_ENDINGS.some((letters) => hasText(bytes, wordEnd - 3, letters));
}

function isInDumpLabel(bytes: Buffer, at: number): boolean {
  if (bytes[at + 1] !== code('e')) return isDigit(bytes[skipSpaces(bytes, at + 2, 1)]) && !isDigit(bytes[at + 1]);
  if (bytes[at + 2] === code(':')) return hasText(bytes, at - 6, 'ace');
  let end = skipSpaces(bytes, at + 2, 1) + 1;
  while (isDigit(bytes[end])) end++;
  return bytes[end] === code(',');
}

const followsBytes = (bytes: Buffer, at: number) => hasText(bytes, skipSpaces(bytes, at - 1, -1) - 4, 'bytes');

/** The search runs backwards, and so goes by a needle's last byte. */
const LANDMARKS: [needle: Buffer | number, holds: (bytes: Buffer, at: number) => boolean][] = [
  [Buffer.from('0x'), followsCall],
  [code('z'), isInDumpLabel],
  [code('*'), followsBytes],
  [Buffer.from('(req'), (bytes, at) => hasText(bytes, at, '(requires root)')],
];

/** A position in each line that may belong to a dump or a trace, the last first. */
export function landmarksIn(bytes: Buffer): number[] {
  const positions = [];
  for (const [needle, holds] of LANDMARKS) {
    for (let at = bytes.length; at > 0 && (at = bytes.lastIndexOf(needle, at - 1)) >= 0;) {
      if (holds(bytes, at)) positions.push(at);
    }
  }
  return positions.sort((a, b) => b - a);
}
