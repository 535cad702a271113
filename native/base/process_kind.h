// What kind of process the caller is in, which decides what the shim may do there.
#pragma once

#include <atomic>
#include <cstdint>

namespace mdtool {

enum class ProcessKind : uint8_t {
  // It started with the shim, or is a child that ran the fork handlers.
  kTracked,
  // Its seccomp filter would kill it for the shim's system calls. None is made but to map memory or report an error.
  kSandboxed,
  // It runs in its parent's memory.
  kVforkChild,
  // A child of _Fork or clone with memory of its own, which may hold the locks of its parent's threads.
  kUntrackedCopy,
  // One of the last two. Before Linux 4.14 they cannot be told apart.
  kUntracked,
};

// Of the process that the memory belongs to: kTracked or kSandboxed.
inline std::atomic<ProcessKind> owner_kind;

// It costs a system call, unless the process is sandboxed.
ProcessKind CurrentProcessKind();

// At the start, and in the child of a fork.
void TrackProcess();

// Zero in any copy of the process.
struct WipedOnFork {
  bool is_original;
  std::atomic<uint64_t> log_id;
  std::atomic<uint32_t> logged_facts;
};
extern WipedOnFork* wiped_on_fork;

}  // namespace mdtool
