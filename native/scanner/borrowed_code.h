// Runs an allocator's own functions in the scanner, on the copy. They may crash or hang if the heap is corrupt.
#pragma once

#include "scanner/remote_image.h"
#include "unreachable/scan/allocator.h"

namespace mdtool {

// They use the thread-local storage of one of its threads. Call it before any of them.
void BorrowThread(const ProcessState& process);

// One at a time. `image` exports malloc_iterate.
Allocator BorrowAllocator(const RemoteImage& image);

// For a shim that leaves its other blocks to that allocator.
void BorrowGuardedBlocks(const RemoteImage& shim, Allocator& allocator);

}  // namespace mdtool
