// The exit checks prolong the process. Its destructors have run by then, so its other threads must not run on.
#pragma once

namespace mdtool {

// For good, so the process must end after the checks. Where ptrace is denied, they run on.
void StopOtherThreads();

}  // namespace mdtool
