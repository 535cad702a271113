// What allocators say as they abort. Each message can be an abort message, a log line or a bare line.
import type { ErrorKind } from '../../model/capture.js';
import { parseAddress } from '../../model/stack.js';
import type { Classification } from './report.js';

export const ABORT_ANCHORS = [
  'Scudo ERROR',
  'free(): ',
  'alloc(): ',
  '_chunk(): ',
  'lidate(): ',
  'corruption',
  'corrupted ',
  'passed to ',
  'Pointer tag',
  'FORTIFY:',
  'ssertion ',
  'detected ***',
  'glibc error',
  'allocator error',
  'fdsan: ',
];

const GLIBC_CALL = String.raw`(?:malloc|free|realloc|malloc_consolidate|munmap_chunk|mremap_chunk)\(\): `;

/** The start of a message, which runs to the end of its line. */
export const ABORT_START = [
  'Scudo ERROR: ',
  String.raw`heap corruption detected by \w`,
  'invalid address or address of corrupt block 0x',
  String.raw`Invalid address 0x\w+ passed to `,
  String.raw`Pointer tag for 0x\w+ was truncated`,
  GLIBC_CALL,
  String.raw`double free or corruption \(`,
  String.raw`corrupted (?:size vs\. prev_size|double-linked list)`,
  '(?:hardened_malloc: )?fatal allocator error: ',
  'fdsan: (?:attempted|double-close|failed)',
  'FORTIFY: ',
  'stack corruption detected',
  String.raw`\*{3} (?:stack smashing|buffer overflow) detected \*{3}: `,
  'Fatal glibc error: ',
  String.raw`[^\s:]{1,256}: [^\s:]{1,512}:\d+: .{0,512}Assertion \x60.*' failed`,
  String.raw`[^\s:]{1,512}:\d+: .{0,512}assertion ".*" failed`,
].join('|');

const ANY_GLIBC_CALL = new RegExp(`^${GLIBC_CALL}`);
const GLIBC_WORDS = /corrupt|invalid|unaligned|mismatch|double free|chunk/;

/** A program's own log lines can begin with `free(): ` too. */
export const mayBeOwnWords = (message: string) => ANY_GLIBC_CALL.test(message) && !GLIBC_WORDS.test(message);

/** A sentence that only begins with one of glibc's messages. */
export const goesOnAsProse = (message: string) =>
  /^(?:\w+\(\): (?:invalid pointer|.* in tcache \d)|double free or corruption \(\S+\)),? [a-z]/i.test(message);

/** glibc up to 2.25 names the program before its message. */
export const OLD_GLIBC_LEAD = /\*{3} (?:Error in `.*'|glibc detected \*{3} .*): $/;

/** Each is known by its message, or by the function that prints it. */
const SCUDO_KINDS: [RegExp, ErrorKind][] = [
  [/invalid chunk state when recycling|corrupted chunk header|reportHeaderCorruption/, 'corrupted-header'],
  [/invalid chunk state|reportInvalidChunkState/, 'freed-pointer'],
  [/misaligned pointer|reportMisalignedPointer/, 'unknown-pointer'],
  [
    /allocation type mismatch|invalid (?:sized|aligned) (?:delete|free)|report(?:Dealloc|Delete)\w+Mismatch/,
    'mismatched-free',
  ],
];
const SCUDO_CALLS: Record<string, string> = {
  deallocating: 'free',
  reallocating: 'realloc',
  sizing: 'malloc_usable_size',
};

const ALLOCATOR_KINDS: [RegExp, ErrorKind][] = [
  [/^heap corruption detected by /, 'corrupted-header'],
  [/^invalid address or address of corrupt block |^Invalid address \S+ passed to /, 'unknown-pointer'],
  [/^Pointer tag for \S+ was truncated/, 'unknown-pointer'],
  [/^free\(\): double free detected|^double free or corruption \((?:top|!prev|fasttop)\)/, 'freed-pointer'],
  [/^(?:free|realloc|munmap_chunk|mremap_chunk)\(\): invalid pointer/, 'unknown-pointer'],
  [/^double free or corruption \(|^corrupted (?:size vs\. prev_size|double-linked list)/, 'corrupted-header'],
  [ANY_GLIBC_CALL, 'corrupted-header'],
  // hardened_malloc
  [/fatal allocator error: (?:double free|.*\(quarantine\))/, 'freed-pointer'],
  [/fatal allocator error: invalid (?:unaligned )?(?:free|realloc|malloc_(?:usable|object)_size)/, 'unknown-pointer'],
  [/fatal allocator error: detected write after free/, 'write-after-free'],
  [/fatal allocator error: (?:canary corrupted|.*\(canary\))/, 'rear-guard'],
  [/fatal allocator error: (?:invalid )?sized deallocation /, 'mismatched-free'],
];

const kindIn = (kinds: [RegExp, ErrorKind][], message: string) => kinds.find(([words]) => words.test(message))?.[1];

/** Null for a plain crash. */
export function classifyAbort(message: string): Classification | null {
  const isScudo = message.startsWith('Scudo ERROR: ');
  const kind = kindIn(isScudo ? SCUDO_KINDS : ALLOCATOR_KINDS, message);
  if (!kind) return null;
  const pointer = /\b0x[\da-f]{1,16}\b/i.exec(message)?.[0];
  const size = /invalid sized delete .*\(\d+ vs (\d{1,15})\)/.exec(message)?.[1];
  const call = isScudo ? SCUDO_CALLS[/ when (\w+ing) /.exec(message)?.[1] ?? ''] : callOf(kind, message);
  return {
    kind,
    detector: isScudo ? 'scudo' : 'allocator',
    ...(pointer && { address: parseAddress(pointer) }),
    ...(size && { size: Number(size) }),
    ...(call && { call }),
  };
}

/** For a report with no abort message, as the Play Console's. `functions` are the stack's, innermost first. */
export function classifyStack(functions: string[]): Classification | null {
  const at = functions.findIndex((name) => /scudo(?:::|\d+)report/.test(name) && kindIn(SCUDO_KINDS, name));
  // jemalloc aborts there only for a pointer that it does not know.
  if (at < 0 && /^abort\n\w+_fatal\nifree$/m.test(functions.join('\n')))
    return { kind: 'unknown-pointer', detector: 'allocator', call: 'free' };
  if (at < 0) return null;
  const caller = functions[at + 1] ?? '';
  const kind = /recycle/i.test(caller) ? 'corrupted-header' : kindIn(SCUDO_KINDS, functions[at]!)!;
  const call = callOf(kind, caller.replace(/get(?:Usable|Alloc)Size/, 'usable_size'));
  return { kind, detector: 'scudo', ...(call && { call }) };
}

function callOf(kind: ErrorKind, message: string): string | undefined {
  if (['corrupted-header', 'write-after-free', 'rear-guard'].includes(kind)) return undefined;
  if (/realloc|mremap_chunk/.test(message)) return 'realloc';
  return message.includes('usable_size') ? 'malloc_usable_size' : 'free';
}
