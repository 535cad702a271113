// The exit checks take time that the bare run does not have. Its destructors have run, so the other threads must not.
#pragma once

namespace mdtool {

// For good, so the process must end after the checks. Where ptrace is denied, they run on.
void StopOtherThreads();

}  // namespace mdtool
