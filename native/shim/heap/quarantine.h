// free_track: the last freed blocks are held back, filled, and checked as they leave.
#pragma once

#include <optional>

#include "shim/heap/block.h"
#include "shim/output/errors.h"

namespace mdtool {

// False if memory ran out.
bool InitQuarantine();

// Filling a large one takes system calls.
void HoldBackOnlySmallBlocks();

// False for a block that is larger than the whole budget.
bool FitsInQuarantine(size_t size);

// Takes an unguarded block that fits and is no longer live, and pushes the oldest out. Call it under a
// ScopedHeapChange.
void AddToQuarantine(void* pointer, StackId free_stack, const ErrorContext& context);

// Checks and releases every block, oldest first. False if there was none.
bool EmptyQuarantine(const ErrorContext& context);

void IterateQuarantine(void (*callback)(uintptr_t base, size_t size, void* argument), void* argument);

// All zero where the header has been overwritten, or cannot be read safely.
struct FreedBlock {
  size_t size;
  StackId allocation_stack;
  StackId free_stack;
};

// For an address that is not live: the block that the list, or a guarded slot, still has. Slow: it pauses the heap.
std::optional<FreedBlock> FindFreedBlock(uintptr_t address);

}  // namespace mdtool
