#include "shim/signals/other_threads.h"

#include "base/align.h"
#include "base/private_memory.h"
#include "shim/entry/next_allocator.h"
#include "shim/entry/shim.h"
#include "shim/heap/streams.h"
#include "shim/heap/thread_state.h"
#include "unreachable/scan/collector.h"

namespace mdtool {
namespace {

// The checks need a whole heap, and an error that has been found must reach the log.
bool IsBusy(const ThreadPosition& thread) {
  const uintptr_t address = thread.thread_pointer + (reinterpret_cast<uintptr_t>(&thread_state) - OwnThreadPointer());
  if (!IsReadable(AlignDown(address, sizeof(uint64_t)))) return false;
  const auto& state = *reinterpret_cast<const ThreadState*>(address);
  // A thread that libc has not made can have any thread pointer.
  for (const ThreadSlot* slot = FirstThreadSlot(); slot != nullptr; slot = slot->next) {
    if (slot == state.slot && slot->is_changing_heap) return true;
  }
  return state.pause_depth > 0 || state.is_reporting;
}

}  // namespace

void StopOtherThreads() {
  if (!ParkOtherThreads(IsBusy)) return;
  // They are as good as gone, with whatever locks they hold. So this is much like the child of a fork.
  ReleaseLocksOfOtherThreads();
  UnlockStreams();
  AbandonNextAllocator();
}

}  // namespace mdtool
