// Memory for mdtool's own use, straight from the kernel, so that none of it lies in the program's heap.
#pragma once

#include <cstddef>
#include <cstdint>

namespace mdtool {

// Opens each private mapping, so that a scan for pointers can step over it, even from another process.
struct alignas(64) PrivateMark {
  static constexpr uint64_t kMagic = 0xd1b54a32d192ed03;

  uint64_t signature;  // kMagic ^ the mark's own address: a copy elsewhere is no mark.
  uint64_t mapping_bytes;
};

// The most that is sure to be had when the kernel gives no more, so that the log can still say so.
constexpr size_t kReserveBytes = 60 << 10;

// Zeroed and aligned to 64, or null. Pages cost nothing until they are touched. Safe in a signal handler.
void* MapPrivate(size_t bytes);
void UnmapPrivate(void* memory);

// Like realloc, with the added part zeroed. `memory` may be null.
void* RemapPrivate(void* memory, size_t bytes);

// For small things that are never freed. Zeroed and aligned to 16, or null. Takes no lock.
void* AllocateForever(size_t bytes);

// For a budget of memory: `bytes`, or less where that is much of what the process may have.
size_t WithinMemoryLimits(size_t bytes);

// Asks the kernel, so that no fault is risked. `address` is aligned to 8.
bool IsReadable(uintptr_t address);

}  // namespace mdtool
