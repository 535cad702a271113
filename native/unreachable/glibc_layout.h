// The structures of glibc's allocator, as of 2.27, and how to find them with no symbols.
#pragma once

#include "unreachable/mappings.h"

namespace mdtool::glibc {

struct Chunk {
  size_t previous_size;
  size_t size_and_flags;
  // Only in a free chunk.
  const Chunk* forward;
  const Chunk* back;
};

constexpr size_t kBinCount = 127;

struct Arena {
  int mutex;
  int flags;
  int has_fast_chunks;
  const Chunk* fast_bins[sizeof(void*) == 8 ? 10 : 11];
  const Chunk* top;
  const Chunk* last_remainder;
  const Chunk* bins[2 * kBinCount];  // For each bin, the links of a chunk that is not really there.
  unsigned bin_map[4];
  const Arena* next;
  const Arena* next_free;
  size_t attached_threads;
  size_t system_bytes;
  size_t max_system_bytes;
};

// Opens each heap of an arena other than the main one.
struct HeapHeader {
  static constexpr size_t kAlignment = sizeof(void*) == 8 ? 64 << 20 : 1 << 20;

  const Arena* arena;
  const HeapHeader* previous;
  size_t used_bytes;
  size_t writable_bytes;
};

// In libc's data. Null if there is none that is in use and whole.
const Arena* FindMainArena(const Mappings& mappings);

// What the main arena took with brk. Empty if that is not in one piece.
AddressRange MainHeapOf(const Arena& arena, const Mappings& mappings);

// Null unless a heap begins at this multiple of HeapHeader::kAlignment.
const HeapHeader* HeapAt(uintptr_t address, const Mappings& mappings);

}  // namespace mdtool::glibc
