import { UserError } from '../model/user-error.js';

/** `4096`, `4K`, `4 kB`, `1.5MiB`. Every unit is a power of 1,024, as in the reports. */
export function parseByteSize(flag: string, text: string): number {
  const match = /^(\d+(?:\.\d+)?) ?(?:([kmgt])(?:i?b)?|b)?$/i.exec(text.trim());
  const power = match?.[2] ? 'kmgt'.indexOf(match[2].toLowerCase()) + 1 : 0;
  const bytes = Math.floor(Number(match?.[1]) * 1024 ** power);
  if (!Number.isSafeInteger(bytes))
    throw new UserError(`${flag} takes a size such as 0, 512, 64K or 1.5MiB, not "${text}".`);
  return bytes;
}
