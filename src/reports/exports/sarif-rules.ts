import type { ReportingDescriptor, Result } from 'sarif';

interface Rule {
  level: Result.level;
  summary: string;
  detail: string;
  help: string;
}

export const RULES = {
  'front-guard': {
    level: 'error',
    summary: 'A write before the start of a heap block.',
    detail:
      'The alert points at the write if that was caught as it happened. If only damaged guard bytes were found, it points at the allocation.',
    help: 'Follow the block from its allocation, and look for a negative index or a pointer that steps back too far.',
  },
  'rear-guard': {
    level: 'error',
    summary: 'A write past the end of a heap block.',
    detail:
      'The alert points at the write if that was caught as it happened. If only damaged guard bytes were found, it points at the allocation.',
    help: 'Compare the size that is allocated with what is written. A common cause is no room for the null that ends a string.',
  },
  'write-after-free': {
    level: 'error',
    summary: 'A write to a heap block after it was freed.',
    detail:
      'The alert points at the write if that was caught as it happened. If only the changed block was found, it points at the free.',
    help: 'Look for a copy of the pointer that outlives the free. Clear it, or free the block later.',
  },
  'freed-pointer': {
    level: 'error',
    summary: 'A freed pointer was passed to the allocator.',
    detail: 'A block was freed twice, or resized or measured after it was freed. The alert points at the second call.',
    help: 'Compare the stack of the first free with that of the failed call, and give the block one owner.',
  },
  'unknown-pointer': {
    level: 'error',
    summary: 'A pointer to no live heap block was passed to the allocator.',
    detail: 'The pointer is not the start of any block that is allocated. The alert points at the call that failed.',
    help: 'Look for a pointer into the middle of a block, to the stack or to a global, or one that was freed long before.',
  },
  'invalid-tag': {
    level: 'error',
    summary: 'A pointer with no valid block header was passed to the allocator.',
    detail:
      'Either the allocator never returned this pointer, or its header was overwritten. The alert points at the call.',
    help: 'Check where the pointer comes from. If it is right, run with the `guard` option to find the stray write.',
  },
  'corrupted-header': {
    level: 'error',
    summary: 'The header of a freed heap block was overwritten.',
    detail: 'The header had changed while the block was held back from reuse. The alert points at the free.',
    help: 'Look for a write through a stale pointer, or past the end of a neighbour. The `guard` option finds the latter.',
  },
  'use-after-free': {
    level: 'error',
    summary: 'A heap block was used after it was freed.',
    detail: 'The access was caught as it happened. The alert points at it.',
    help: 'Look for a copy of the pointer that outlives the free. Clear it, or free the block later.',
  },
  'heap-overflow': {
    level: 'error',
    summary: 'An access past the end of a heap block.',
    detail: 'The access was caught as it happened. The alert points at it.',
    help: 'Compare the index or the length with the size that was allocated.',
  },
  'heap-underflow': {
    level: 'error',
    summary: 'An access before the start of a heap block.',
    detail: 'The access was caught as it happened. The alert points at it.',
    help: 'Look for a negative index, or a pointer that steps back too far.',
  },
  'mismatched-free': {
    level: 'error',
    summary: 'A heap block was released in a way that does not match its allocation.',
    detail:
      'The function, the size or the alignment differs from that of the allocation. The alert points at the release.',
    help: 'Pair `malloc` with `free`, `new` with `delete` and `new[]` with `delete[]`. A base class needs a virtual destructor.',
  },
  'other-memory-error': {
    level: 'error',
    summary: 'A detector found another misuse of memory.',
    detail: 'Such as an overflow of a local or a global array. The alert points at the access.',
    help: "The detector's own report names the variable.",
  },
  crash: {
    level: 'error',
    summary: 'The process crashed.',
    detail: 'A signal or an abort ended it. The alert points at the innermost frame outside the runtime.',
    help: 'Start at that frame. If memory may be corrupt, use `mdtool run` on Linux, and malloc debug or a sanitizer on Android.',
  },
  leak: {
    level: 'warning',
    summary: 'Heap memory was leaked.',
    detail:
      'No pointer leads to these blocks, or the process ended without freeing them. The alert points at the allocation.',
    help: 'Free the block on every path, early returns included. To accept the leak, give `mdtool check` a baseline or a suppression.',
  },
  'live-memory': {
    level: 'note',
    summary: 'Heap memory was still allocated, which need not be a leak.',
    detail: 'The blocks were allocated when the capture was taken, and the program may still use them.',
    help: 'Take a second capture later, and see with `mdtool diff` whether this stack grows.',
  },
  inconclusive: {
    level: 'warning',
    summary: 'The capture cannot tell whether there are leaks or errors.',
    detail: 'A scan failed, the input is incomplete, or there is no capture. That nothing was found proves nothing.',
    help: '`mdtool check` names the cause. Mend it and run again.',
  },
} satisfies Record<string, Rule>;

export const ruleDescriptors: ReportingDescriptor[] = Object.entries(RULES).map(
  ([id, { level, summary, detail, help }]) => ({
    id,
    shortDescription: { text: summary },
    fullDescription: { text: `${summary} ${detail}` },
    help: { text: `${detail} ${help}`, markdown: `${detail}\n\n${help}` },
    defaultConfiguration: { level },
  }),
);
