// The structures of glibc's allocator, and how to find them with no symbols.
#pragma once

#include "base/align.h"
#include "unreachable/mark/mappings.h"

namespace mdtool::glibc {

constexpr size_t kWord = sizeof(size_t);
constexpr size_t kHeaderBytes = 2 * kWord;
constexpr size_t kMinChunkBytes = 4 * kWord;
constexpr size_t kBlockAlignment = 16;

template <typename T>
const T& At(uintptr_t address) {
  return *reinterpret_cast<const T*>(address);
}

inline uintptr_t AddressOf(const void* pointer) { return reinterpret_cast<uintptr_t>(pointer); }

// The first place for a chunk from an address on.
constexpr uintptr_t ChunkFrom(uintptr_t address) {
  return AlignUp(address + kHeaderBytes, kBlockAlignment) - kHeaderBytes;
}

struct Chunk {
  static constexpr size_t kPreviousInUse = 1;
  static constexpr size_t kMapped = 2;
  static constexpr size_t kOtherArena = 4;

  size_t previous_size;  // While the previous chunk is in use, this is its block's last word.
  size_t size_and_flags;
  // Only in a free chunk.
  uintptr_t forward;
  uintptr_t back;

  size_t flags() const { return size_and_flags & (kPreviousInUse | kMapped | kOtherArena); }
  size_t size() const { return size_and_flags - flags(); }
};

constexpr size_t kBinCount = 127;
constexpr size_t kFastBinCount = kWord == 8 ? 10 : 11;

// An arena opens with this. From 2.43 on, only the first two fields are left.
struct ArenaHead {
  int mutex;
  int flags;
  int has_fast_chunks;
  uintptr_t fast_bins[kFastBinCount];
};

struct ArenaBody {
  uintptr_t top;
  uintptr_t last_remainder;
  uintptr_t bins[kBinCount][2];  // For each bin, the links of a chunk that is not really there.
  unsigned bin_map[4];
  uintptr_t next;
  uintptr_t next_free;
  size_t attached_threads;
  size_t system_bytes;
  size_t max_system_bytes;
};

struct Arena {
  uintptr_t address;  // 0 for none.
  size_t head_bytes;

  const ArenaHead& head() const { return At<ArenaHead>(address); }
  const ArenaBody& body() const { return At<ArenaBody>(address + head_bytes); }
  Arena Next() const { return {body().next, head_bytes}; }
  AddressRange range() const { return {address, address + head_bytes + sizeof(ArenaBody)}; }
  uintptr_t Bin(size_t index) const { return AddressOf(body().bins[index]) - kHeaderBytes; }
  bool has_fast_bins() const { return head_bytes == sizeof(ArenaHead); }
  // In 2.43 and 2.44, each mremap of a block leaves Parameters::mapped_bytes one header too high, for good.
  bool overcounts_mapped_bytes() const { return !has_fast_bins(); }
  bool is_contiguous() const { return (head().flags & 2) == 0; }
};

// Opens each heap of an arena other than the main one.
struct HeapHeader {
  static constexpr size_t kAlignment = kWord == 8 ? 64 << 20 : 1 << 20;

  uintptr_t arena;
  uintptr_t previous;
  size_t used_bytes;
  size_t writable_bytes;
};

// The end of libc's `mp_`, which is the same in every release.
struct Parameters {
  size_t mapped_bytes;
  size_t max_mapped_bytes;
  uintptr_t sbrk_base;
  size_t cache_bins;
  size_t cache_max_bytes;
  size_t cache_bin_capacity;

  // The count is the first of four ints before these fields. On 64 bits, 2.35 put padding after them.
  bool CountsMappedChunks(size_t count, const Arena& arena) const {
    const auto is_at = [&](size_t ints_before) {
      return At<unsigned>(AddressOf(this) - ints_before * sizeof(int)) == count;
    };
    if (kWord == 4) return is_at(4);
    return is_at(5) || (arena.has_fast_bins() && is_at(4));
  }
};

bool IsLibc(const Mapping& mapping);

// In libc's data, also before its first use.
Arena FindMainArena(const Mappings& mappings);

// What the main arena took with brk. Empty if that is not in one piece.
AddressRange MainHeapOf(const Arena& arena, const Mappings& mappings);

// Null unless a heap begins at this multiple of HeapHeader::kAlignment.
const HeapHeader* HeapAt(uintptr_t address, const Mappings& mappings);

// Null if libc's data has none that agrees with the arena.
const Parameters* FindParameters(const Arena& main_arena, const Mappings& mappings);

}  // namespace mdtool::glibc
