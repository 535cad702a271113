import { existsSync } from 'node:fs';
import path from 'node:path';

const WILDCARD = /[*?]/;

async function matchesOf(word: string): Promise<string[]> {
  const { escapePath, glob } = await import('tinyglobby');
  // The folder before the first wildcard is no pattern, and may be a drive or a share.
  const folder = path.dirname(word.slice(0, word.search(WILDCARD) + 1));
  const pattern = path.relative(folder, word).replaceAll(path.sep, '/');
  const names = await glob(pattern.replace(/[^*?]+/g, escapePath), {
    cwd: folder,
    onlyFiles: false,
    expandDirectories: false,
    caseSensitiveMatch: process.platform !== 'win32',
  });
  return names.sort().map((name) => path.join(folder, name));
}

/** Windows shells leave `*` and `?` to the program. A word that names a file, or matches none, stays as it is. */
export async function expandWildcards(words: unknown[]): Promise<string[]> {
  const expanded = words.map(String).map(async (word) => {
    const matches = WILDCARD.test(word) && !existsSync(word) ? await matchesOf(word) : [];
    return matches.length > 0 ? matches : [word];
  });
  return (await Promise.all(expanded)).flat();
}
