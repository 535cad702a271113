import type { Address } from './address.js';
import type { StackId } from './stack.js';

export type ErrorKind =
  | 'front-guard'
  | 'rear-guard'
  | 'write-after-free'
  | 'freed-pointer'
  | 'unknown-pointer'
  | 'invalid-tag'
  | 'corrupted-header';

export type StackRole = 'allocation' | 'free' | 'failure';

export interface DamagedByte {
  /** From the start of the block: negative in the front guard, `size` and up in the rear guard. */
  offset: number;
  /** Null where a legacy message gives only a range. */
  value: number | null;
  expected: number | null;
}

/** Reports alike in kind, size, call and stacks. The address and the bytes are those of the first. */
export interface MemoryError {
  kind: ErrorKind;
  address: Address;
  size: number | null;
  /** The function that was handed the bad pointer: `free`, `realloc` or `malloc_usable_size`. */
  call: string | null;
  count: number;
  damagedBytes: DamagedByte[];
  /** How many more were damaged than `damagedBytes` lists. */
  moreDamagedBytes?: number;
  stacks: Record<StackRole, StackId>;
}
