// A program can have the kernel kill it for any system call but a few, as sshd does. The shim's calls count as its own.
#pragma once

#include <atomic>

namespace mdtool {

// The process has entered a sandbox that would kill it for the shim's calls, which the log has been told. From then on
// the shim makes no system call but to map memory, or to report an error.
inline std::atomic<bool> is_sandboxed;

}  // namespace mdtool
