#pragma once

#include "unreachable/process_state.h"
#include "unwind/stack.h"

namespace mdtool {

// Adds the calling thread as it was in `caller`. The detector's own frames are left out: they lie where the program's
// last calls had theirs, and a stale pointer in an unused slot would hide a leak. May take the loader's lock.
void AddCallingThread(const CallerFrame& caller, ProcessState& process);

}  // namespace mdtool
