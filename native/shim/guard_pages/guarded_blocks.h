// The life of a block that has an inaccessible page after it, or before it, and is itself inaccessible once freed.
#pragma once

#include <optional>

#include "shim/guard_pages/sampler.h"
#include "shim/heap/block.h"

namespace mdtool {

// False if memory ran out.
bool InitGuardPages();

void ReleaseGuardPagesLock();

// The block's bytes are zero, and its header is yet to be written. Nothing if there is no room for it.
std::optional<Block> PlaceGuarded(size_t size, size_t alignment, StackKey key, StackId report_stack);

// For a block that is no longer live.
void CloseGuarded(Block block, StackId free_stack);

// The block, live or freed, that a fault at this address is about. Nothing if the fault is not on a page of ours.
std::optional<Block> GuardedBlockNear(uintptr_t address);

// Lets the access that faulted there go on, and gives a freed block its bytes back. After a read, a write still faults.
// Call it with signals blocked.
bool OpenAfterFault(uintptr_t address, bool is_write);

}  // namespace mdtool
