#include "shim/heap/thread_state.h"

#include <pthread.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <climits>

#include "base/clock.h"
#include "base/private_memory.h"
#include "base/scoped_errno.h"
#include "shim/entry/shim_state.h"
#include "shim/heap/heap_pause.h"
#include "shim/output/trace_recorder.h"
#include "unwind/stack.h"

namespace mdtool {

__thread ThreadState thread_state;

namespace {

// It ends the list, and is shared by threads for which no memory was left.
ThreadSlot last_resort_slot{{false}, {true}, nullptr, 0, 0, {}};
std::atomic<ThreadSlot*>& first_slot = mdtool_shim_state.first_slot;
pthread_key_t thread_end_key;

void OnThreadEnd(void* value) {
  // Asks to be called again until the last round, since the program's own destructors still allocate and free.
  const auto round = reinterpret_cast<uintptr_t>(value);
  if (round < PTHREAD_DESTRUCTOR_ITERATIONS) {
    pthread_setspecific(thread_end_key, reinterpret_cast<void*>(round + 1));
    return;
  }
  const ScopedShimCall call;
  const ScopedHeapChange change;
  thread_state.has_ended = true;
  if (thread_state.tid == 0) return;
  const uint64_t now = MonotonicNanoseconds();
  AppendTraceRecord(thread_state.tid, {Call::kThreadDone, 0, 0, 0, kNoStack, now, now});
}

ThreadSlot* TakeFreeSlot() {
  for (ThreadSlot* slot = first_slot.load(); slot != nullptr; slot = slot->next) {
    if (!slot->is_taken.load(std::memory_order_relaxed) && !slot->is_taken.exchange(true)) return slot;
  }
  auto* slot = static_cast<ThreadSlot*>(AllocateForever(sizeof(ThreadSlot)));
  if (slot == nullptr) return &last_resort_slot;
  slot->is_taken.store(true);
  slot->next = first_slot.load();
  while (!first_slot.compare_exchange_weak(slot->next, slot)) {
  }
  return slot;
}

}  // namespace

void InitThreadState() { pthread_key_create(&thread_end_key, OnThreadEnd); }

ThreadSlot* FirstThreadSlot() { return first_slot.load(); }

void ForgetOtherThreads() {
  thread_state.tid = 0;
  for (ThreadSlot* slot = first_slot.load(); slot != nullptr; slot = slot->next) {
    if (slot == thread_state.slot) continue;
    slot->is_changing_heap.store(false);
    slot->is_taken.store(slot == &last_resort_slot);
  }
  if (thread_state.pause_depth == 0) heap_is_paused.store(0);
}

int TracedThreadId() {
  if (thread_state.tid == 0) thread_state.tid = static_cast<int>(syscall(SYS_gettid));
  return thread_state.tid;
}

ThreadSlot* ScopedHeapChange::ClaimSlot() {
  const ScopedErrnoRestore errno_restore;
  thread_state.slot = TakeFreeSlot();
  if (!thread_state.has_ended) pthread_setspecific(thread_end_key, reinterpret_cast<void*>(1));
  return thread_state.slot;
}

void ScopedHeapChange::ReleaseSlot() {
  ThreadSlot* slot = thread_state.slot;
  thread_state.slot = nullptr;
  slot->is_taken.store(slot == &last_resort_slot);
}

void ScopedHeapChange::SitOutPause(ThreadSlot* slot) {
  while (thread_state.pause_depth == 0 && heap_is_paused.load() != 0) {
    slot->is_changing_heap.store(false);
    WaitForPauseToEnd();
    slot->is_changing_heap.store(true);
  }
}

}  // namespace mdtool

mdtool::ShimState mdtool_shim_state{mdtool::ShimState::kVersion, false, false, {&mdtool::last_resort_slot}};
