// Quotes words for a POSIX shell.
import { printable } from './printable.js';

const SPECIAL = /[^\w@%+=:,./\u0080-\uffff-]/g;
const LIVE_IN_DOUBLE_QUOTES = /["$`]|\\(?! )/g;

/** Some shells expand a leading `=`. */
const isPlain = (text: string) => text !== '' && !text.startsWith('=') && text.search(SPECIAL) < 0;

export const backslashed = (text: string) => text.replace(SPECIAL, '\\$&');

export const singleQuoted = (text: string) => (isPlain(text) ? text : `'${text.replaceAll("'", "'\\''")}'`);

/** Prefers double quotes, which stay readable inside the single quotes of another shell. */
export function quoted(text: string): string {
  // Double quotes cannot hide `!` from an interactive bash.
  if (isPlain(text) || text.includes('!')) return singleQuoted(text);
  return `"${text.replace(LIVE_IN_DOUBLE_QUOTES, '\\$&')}"`;
}

/** adb joins its arguments with spaces and quotes nothing, so `words` are already quoted for the device. */
export const adbShell = (...words: string[]) => `adb shell ${words.map(singleQuoted).join(' ')}`;

export const setprop = (name: string, value: string) => adbShell('setprop', quoted(name), quoted(value));

const byteEscapes = (character: string) => Buffer.from(character).toString('hex').replace(/../g, '\\x$&');

/** A report would spell these out, or take a backtick for the end of the command. */
const needsEscape = (text: string) => text.includes('`') || printable(text) !== text;

function shellWord(word: string): string {
  if (!needsEscape(word)) return singleQuoted(word);
  return `$'${word.replace(/./gsu, (one) => (needsEscape(one) || `'\\!`.includes(one) ? byteEscapes(one) : one))}'`;
}

/** A printable line that bash or zsh reads back as these words. */
export const shellLine = (words: string[]) => words.map(shellWord).join(' ');
