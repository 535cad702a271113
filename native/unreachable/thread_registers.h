#pragma once

#include <sys/types.h>

#include "unreachable/process_state.h"

namespace mdtool {

// Adds the position and every register of a thread that is in a ptrace stop.
bool AddStoppedThread(pid_t tid, ProcessState& process);

}  // namespace mdtool
