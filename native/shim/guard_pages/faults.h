// Reports of the accesses that guard pages stop.
#pragma once

#include "shim/signals/chain.h"
#include "unwind/stack.h"

namespace mdtool {

// If the signal is a fault on a guard page or a freed block, reports the access and lets it go on. Else false.
bool HandleGuardPageFault(const Delivery& delivery);

// For a system call that `caller` has made.
void ReportAccessByKernel(uintptr_t address, bool is_write, const CallerFrame& caller);

}  // namespace mdtool
