#pragma once

#include <ucontext.h>

#include "unreachable/scan/process_state.h"
#include "unwind/stack.h"

namespace mdtool {

// Where the program left off on this thread: at a call into mdtool, or else wherever a signal found it.
struct CallingThread {
  CallerFrame caller;
  const ucontext_t* interrupted = nullptr;
};

// Adds the calling thread as it was then. The detector's own frames are left out: they lie where the program's
// last calls had theirs, and a stale pointer in an unused slot would hide a leak. May take the loader's lock.
void AddCallingThread(const CallingThread& thread, ProcessState& process);

}  // namespace mdtool
