#pragma once

#include "unreachable/threads/calling_thread.h"

namespace mdtool {

// All that the options ask for as the process ends. If it `is_sure_to_end`, the other threads run no more.
// Call it under a ScopedShimCall that is not nested.
void RunExitChecks(const CallingThread& thread, int wait_status, bool is_sure_to_end);

// Checks the guards of the live blocks, and empties the list of freed ones.
void CheckBlocks();

// The checks of guards and of freed blocks. Nothing leaks at exec.
void CheckBeforeExec();

void LogExitChecksSkipped(const char* cause);

}  // namespace mdtool
