// Accounts for the memory that a process has, in RAM or in swap.
#pragma once

#include <optional>

#include "scanner/snapshot.h"

namespace mdtool {

// resident + swapped = live_resident + free + mapped + stack + file
struct ResidentMemory {
  size_t resident_bytes;
  size_t swapped_bytes;
  size_t live_resident_bytes;
  size_t free_bytes;      // The allocator's, and in no live block.
  size_t overhead_bytes;  // The part of those that headers and the shim take.
  std::optional<size_t> trimmable_bytes;
  size_t mapped_bytes;
  size_t stack_bytes;
  size_t file_bytes;
  std::map<std::string, Amount> mappings;  // The mapped bytes by name, and how many mappings have it.
};

ResidentMemory AccountFor(const Snapshot& snapshot, const BlockIndex& blocks, const RootLayout& layout);

}  // namespace mdtool
