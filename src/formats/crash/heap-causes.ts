// The `Cause:` lines of GWP-ASan, MTE and the shim.
import type { CrashFacts, Detector, ErrorKind } from '../../model/capture.js';
import { parseAddress } from '../../model/stack.js';
import type { Classification } from './report.js';

const DETECTORS: Record<string, Detector> = { 'GWP-ASan': 'gwp-asan', MTE: 'mte', 'malloc-debug': 'malloc-debug' };
const KINDS = new Map<string, ErrorKind>([
  ['Use After Free', 'use-after-free'],
  ['Buffer Overflow', 'heap-overflow'],
  ['Buffer Underflow', 'heap-underflow'],
  ['Double Free', 'freed-pointer'],
  ['Invalid (Wild) Free', 'unknown-pointer'],
]);
/** malloc debug has its own names for bad writes. */
const WRITE_KINDS: Partial<Record<ErrorKind, ErrorKind>> = {
  'use-after-free': 'write-after-free',
  'heap-overflow': 'rear-guard',
  'heap-underflow': 'front-guard',
};

const HEAP_CAUSE = /^\[(GWP-ASan|MTE|malloc-debug)\]: (.+?)(?:,| on a | at |$)/;
export const BLOCK =
  /(?:(\d{1,15}) bytes? (into|left of|right of) )?a (\d{1,15})-byte allocation(?: at (0x[\da-f]{1,16}))?/i;
const POINTER = / at (0x[\da-f]{1,16})/i;
const FREED_FILL = /^0x(?:ef){3}/;

export function classifyType(type: string, detector: Detector): Classification {
  const kind = KINDS.get(type) ?? 'crash';
  const isBadPointer = kind === 'freed-pointer' || kind === 'unknown-pointer';
  return { kind, detector, ...(isBadPointer && { call: 'free' }), ...(kind === 'crash' && { cause: type }) };
}

/** Null for a cause that names no detector. */
export function classifyHeapCause(
  text: string,
  { access, faultAddress }: CrashFacts,
  release: number,
): Classification | null {
  const [, name, type = ''] = HEAP_CAUSE.exec(text) ?? [];
  if (name === undefined) return null;
  const detector = DETECTORS[name]!;
  if (type === 'stack tag-mismatch' || type.startsWith('stack tag-mismatch '))
    return { kind: 'other-memory-error', detector, cause: 'stack tag-mismatch' };
  const classification = classifyType(type, detector);
  // Through a pointer that was read from a freed block, the write did not go to that block.
  if (detector === 'malloc-debug' && access === 'write' && !FREED_FILL.test(faultAddress ?? ''))
    classification.kind = WRITE_KINDS[classification.kind] ?? classification.kind;
  const pointer = POINTER.exec(text)?.[1];
  if (pointer) classification.address = parseAddress(pointer);
  const [, bytes = 0, where, size] = BLOCK.exec(text) ?? [];
  if (size === undefined) return classification;
  // Android 11 counts from the block's start, unless the type is an overflow.
  const isFromEnd = where === 'right of' && (type === 'Buffer Overflow' || release !== 11);
  classification.size = Number(size);
  classification.offset =
    where === 'left of' ? 0 - Number(bytes) : Number(bytes) + (isFromEnd ? classification.size : 0);
  return classification;
}
