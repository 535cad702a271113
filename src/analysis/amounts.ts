import type { Amounts } from '../model/growth.js';

export const AMOUNT_FIELDS = ['bytes', 'blocks', 'referencedBytes', 'referencedBlocks'] as const;
export const NOTHING: Amounts = { bytes: 0, blocks: 0, referencedBytes: 0, referencedBlocks: 0 };

type Total = Pick<Amounts, 'bytes' | 'blocks'>;

export function amountsOf({ bytes, blocks, referencedBytes, referencedBlocks }: Amounts): Amounts {
  return { bytes, blocks, referencedBytes, referencedBlocks };
}

export function addTo(total: Amounts, part: Partial<Amounts>): void {
  for (const field of AMOUNT_FIELDS) total[field] += part[field] ?? 0;
}

/** What a leak costs: a lost list weighs what its head holds. */
export const bytesWithHeld = ({ bytes, referencedBytes }: Pick<Amounts, 'bytes' | 'referencedBytes'>) =>
  bytes + referencedBytes;

/** Leaks can point to the same blocks, so only their own add up. */
export function totalOf(parts: Total[]): Total {
  const sum = (field: keyof Total) => parts.reduce((total, part) => total + part[field], 0);
  return { bytes: sum('bytes'), blocks: sum('blocks') };
}

/** What `parts` leave of `whole`. */
export function remainderOf(whole: Total, parts: Total[]): Total {
  const { bytes, blocks } = totalOf(parts);
  return { bytes: whole.bytes - bytes, blocks: whole.blocks - blocks };
}

export const isSomething = ({ bytes, blocks }: Total) => bytes !== 0 || blocks !== 0;
