// glibc puts a thread's descriptor at the top of its stack. Its layout changes from release to release, so each part
// is found by its shape, or from a neighbour that it has always had.
#pragma once

#include "unreachable/mark/block_index.h"
#include "unreachable/mark/mappings.h"

namespace mdtool {

struct ThreadDescriptor {
  AddressRange stack;  // With the descriptor and static thread-local storage, and without the guard.
  size_t guard_bytes;
  // The descriptor and what lies above it. On aarch64 it begins a little early.
  AddressRange range;
  uintptr_t first_key_table;
  uintptr_t stack_fields;

  // The thread was joined, or was detached when it ended, and glibc keeps its stack for another.
  bool IsCached(const Mappings& mappings) const;

  // Adds the blocks that glibc allocated for the thread. False, with none added, if they cannot be found.
  bool AddGlibcBlocks(const BlockIndex& blocks, PrivateVector<BlockId>& found) const;
};

// Adds each descriptor in `range`, which can be read, whose stack lies in the mapping.
void FindThreadDescriptors(AddressRange range, const Mapping& mapping, PrivateVector<ThreadDescriptor>& found);

}  // namespace mdtool
