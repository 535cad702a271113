import { printable } from '../terminal.js';

const byteEscapes = (character: string) => Buffer.from(character).toString('hex').replace(/../g, '\\x$&');

/** A report would spell these out, or take a backtick for the end of the command. */
const needsEscape = (text: string) => text.includes('`') || printable(text) !== text;

function shellWord(word: string): string {
  if (/^[\w@%+:,./-][\w@%+:,./=-]*$/.test(word)) return word;
  if (!needsEscape(word)) return `'${word.replaceAll("'", `'\\''`)}'`;
  return `$'${word.replace(/./gsu, (one) => (needsEscape(one) || `'\\!`.includes(one) ? byteEscapes(one) : one))}'`;
}

/** A printable line that bash or zsh reads back as these words. */
export const shellLine = (words: string[]) => words.map(shellWord).join(' ');
