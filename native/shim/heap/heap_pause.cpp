#include "shim/heap/heap_pause.h"

#include <linux/futex.h>
#include <linux/membarrier.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <climits>

#include "base/clock.h"
#include "base/scoped_errno.h"
#include "shim/heap/thread_state.h"

namespace mdtool {

std::atomic<int> heap_is_paused;

namespace {

constexpr uint64_t kPatienceSeconds = 5;

// Whether the present pause, or else the last one, has left a thread inside.
bool has_failed;

// Afterwards each other thread either has seen the pause, or shows that it is changing the heap.
void FenceOtherThreads() {
  if (syscall(SYS_membarrier, MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED, 0, 0) == 0 &&
      syscall(SYS_membarrier, MEMBARRIER_CMD_PRIVATE_EXPEDITED, 0, 0) == 0) {
    return;
  }
  // An old kernel or a sandbox. No processor holds a store back for anything like this long.
  SleepMicroseconds(2000);
}

bool WaitForOtherThreads() {
  // The exit checks pause several times, and need not wait so long for the same thread at each.
  const Deadline deadline(has_failed ? 1 : kPatienceSeconds);
  bool is_fenced = false;
  for (const ThreadSlot* slot = FirstThreadSlot(); slot->next != nullptr; slot = slot->next) {
    // Taking a slot is itself a fence, so a thread that takes one later sees the pause.
    if (slot == thread_state.slot || !slot->is_taken.load()) continue;
    if (!is_fenced) FenceOtherThreads();
    is_fenced = true;
    while (slot->is_changing_heap.load()) {
      if (deadline.HasPassed()) return false;
      SleepMicroseconds(20);
    }
  }
  return true;
}

}  // namespace

void WaitForPauseToEnd() {
  const ScopedErrnoRestore errno_restore;
  syscall(SYS_futex, &heap_is_paused, FUTEX_WAIT_PRIVATE, 1, nullptr);
}

bool PauseHeap() {
  const ScopedErrnoRestore errno_restore;
  if (thread_state.pause_depth > 0) {
    ++thread_state.pause_depth;
    return !has_failed;
  }
  while (heap_is_paused.exchange(1) != 0) WaitForPauseToEnd();
  thread_state.pause_depth = 1;
  has_failed = !WaitForOtherThreads();
  return !has_failed;
}

void ResumeHeap() {
  if (--thread_state.pause_depth > 0) return;
  const ScopedErrnoRestore errno_restore;
  heap_is_paused.store(0);
  syscall(SYS_futex, &heap_is_paused, FUTEX_WAKE_PRIVATE, INT_MAX);
}

}  // namespace mdtool
