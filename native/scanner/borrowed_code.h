// Runs an allocator's own functions in the scanner, on the copy. They may crash or hang if the heap is corrupt.
#pragma once

#include "unreachable/scan/allocator.h"

namespace mdtool {

// They use the thread-local storage of one of its threads. Call it before any of them.
void BorrowThread(const ProcessState& process);

// Makes the target's functions in `allocator` fit to be called here. One allocator at a time.
void BorrowFunctions(Allocator& allocator);

}  // namespace mdtool
