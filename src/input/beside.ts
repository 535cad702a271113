import { existsSync } from 'node:fs';
import type { Source } from './source.js';

/** The file that is named after a source's, plus `suffix`. Either may have been compressed since. */
export function fileBeside({ path }: Source, suffix: string): string | undefined {
  if (path === undefined) return undefined;
  const unpacked = path.replace(/\.gz$/, '');
  return [path + suffix, unpacked + suffix, `${unpacked}${suffix}.gz`].find((name) => existsSync(name));
}
