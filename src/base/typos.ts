import { closest, distance } from 'fastest-levenshtein';

/** The name that `word` is a mistyping of, if any. */
export function mistypedName(word: string, names: string[]): string | undefined {
  const name = closest(word, names);
  const maxTypos = Math.min(word.length / 2, Math.max(2, word.length / 3));
  return distance(word, name) <= maxTypos ? name : undefined;
}
