/** How many blocks of a group are searched for text. Among more, some would look like text by chance. */
export const PREVIEW_CANDIDATES = 8;

const WORD_BYTES = 8;
/** Text after a block's first word is more often chance, so it must be longer. */
const MIN_CHARACTERS = { atStart: 4, later: 8 };
const TEXT = /^(?:[\t\n\r]|[^\p{C}\ufffd])+$/u;

/** An aligned address of four or six bytes can spell letters. */
function isPointer(bytes: Buffer, length: number): boolean {
  if ((length !== 4 && length !== 6) || bytes[0]! % WORD_BYTES !== 0) return false;
  return bytes.subarray(length, WORD_BYTES).every((byte) => byte === 0);
}

/** The first string that begins at a word of these bytes, which are given in hex. */
export function previewOf(contents = ''): string | undefined {
  const block = Buffer.from(contents, 'hex');
  for (let at = 0; at < block.length; at += WORD_BYTES) {
    const bytes = block.subarray(at);
    const end = bytes.indexOf(0);
    // Where the bytes end before the string does, they can end within a character.
    const text = end < 0 ? bytes.toString().replace(/\ufffd$/, '') : bytes.toString('utf8', 0, end);
    if (text.length < (at === 0 ? MIN_CHARACTERS.atStart : MIN_CHARACTERS.later)) continue;
    if (TEXT.test(text) && !isPointer(bytes, end)) return text;
  }
  return undefined;
}
