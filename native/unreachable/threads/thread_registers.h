#pragma once

#include <sys/types.h>

#include "unreachable/scan/process_state.h"

namespace mdtool {

// Adds the position and every register of a thread that is in a ptrace stop.
bool AddStoppedThread(pid_t tid, ProcessState& process);

// True if a stopped thread stands in `code`, or in a system call that changes mappings.
bool IsBusyIn(pid_t tid, const AddressRange* code, size_t count);

// A stop makes some waits fail with EINTR. Has the kernel repeat one that has no timeout, unless a handler runs first.
// Only on x86: arm64 does not show a tracer the call's first argument.
void RestartInterruptedWait(pid_t tid);

}  // namespace mdtool
