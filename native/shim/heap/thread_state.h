// What the shim keeps for each thread, and the guards that every call into it takes.
#pragma once

#include <atomic>

namespace mdtool {

// Tells a pause whether a thread is inside the allocator. Not in TLS, which goes away with its thread.
struct alignas(16) ThreadSlot {
  std::atomic<bool> is_changing_heap;
  std::atomic<bool> is_taken;
  ThreadSlot* next;
  // The sampler's count of allocations is their difference. It goes on with the next thread that takes the slot.
  uint64_t calls_at_next_sample;
  uint32_t calls_to_next_sample;
  char rest_of_cache_lines[100];
};

struct ThreadState {
  ThreadSlot* slot;
  int tid;  // 0 until a trace needs it.
  int pause_depth;
  bool is_in_shim;
  bool has_ended;
  bool is_forking;
  bool has_waiting_signal;
  bool is_reporting;  // It has found an error, which is not in the log yet.
};

extern __thread ThreadState thread_state __attribute__((visibility("hidden")));

// 1 while a ScopedHeapPause lives. Also the futex on which threads wait for its end.
extern std::atomic<int> heap_is_paused __attribute__((visibility("hidden")));

void InitThreadState();

// The head of the list of all slots, which only grows.
ThreadSlot* FirstThreadSlot();

// In a fork's child, where the other threads are gone.
void ForgetOtherThreads();

// The calling thread's id. Once it has been asked for, the thread's end is recorded in the trace.
int TracedThreadId();

// Defined in signals/waiting_signal.cpp.
__attribute__((cold)) void ReleaseWaitingSignal();

// While it lives, this thread's further calls to malloc, whether from libc on our behalf or from a signal handler, are
// nested: they are served, but they take no lock of ours, and are not traced, backtraced or listed as leaks.
class ScopedShimCall {
 public:
  ScopedShimCall() : is_nested_(thread_state.is_in_shim) {
    thread_state.is_in_shim = true;
    std::atomic_signal_fence(std::memory_order_seq_cst);
  }
  ~ScopedShimCall() {
    std::atomic_signal_fence(std::memory_order_seq_cst);
    thread_state.is_in_shim = is_nested_;
    std::atomic_signal_fence(std::memory_order_seq_cst);
    if (thread_state.has_waiting_signal && !is_nested_) ReleaseWaitingSignal();
  }
  ScopedShimCall(const ScopedShimCall&) = delete;
  ScopedShimCall& operator=(const ScopedShimCall&) = delete;

  bool is_nested() const { return is_nested_; }

 private:
  const bool is_nested_;
};

// While it lives, an exit on another thread waits for this one.
class ScopedReport {
 public:
  ScopedReport() : was_reporting_(thread_state.is_reporting) { thread_state.is_reporting = true; }
  ~ScopedReport() { thread_state.is_reporting = was_reporting_; }
  ScopedReport(const ScopedReport&) = delete;
  ScopedReport& operator=(const ScopedReport&) = delete;

 private:
  const bool was_reporting_;
};

// Held while the live set or the next allocator is being changed; a pause waits for it to end. Nothing under it may
// wait for one of the program's locks, so unwinding and naming frames happen outside.
class ScopedHeapChange {
 public:
  ScopedHeapChange()
      : slot_(thread_state.slot != nullptr ? thread_state.slot : ClaimSlot()),
        was_changing_(slot_->is_changing_heap.load(std::memory_order_relaxed)) {
    if (!was_changing_) Enter(slot_);
  }
  ~ScopedHeapChange() {
    slot_->is_changing_heap.store(was_changing_, std::memory_order_release);
    if (thread_state.has_ended && !was_changing_) ReleaseSlot();
  }
  ScopedHeapChange(const ScopedHeapChange&) = delete;
  ScopedHeapChange& operator=(const ScopedHeapChange&) = delete;

 private:
  friend class ScopedHeapChangeBreak;

  // A store and a load with no fence between them: the pausing side pays for the order, with membarrier(2).
  static void Enter(ThreadSlot* slot) {
    slot->is_changing_heap.store(true, std::memory_order_relaxed);
    std::atomic_signal_fence(std::memory_order_seq_cst);
    if (heap_is_paused.load(std::memory_order_acquire) != 0) SitOutPause(slot);
  }

  __attribute__((cold)) static ThreadSlot* ClaimSlot();
  __attribute__((cold)) static void ReleaseSlot();
  __attribute__((cold)) static void SitOutPause(ThreadSlot* slot);

  ThreadSlot* const slot_;
  const bool was_changing_;
};

// Steps out of this thread's ScopedHeapChange, if any, for slow work at a point where the live set is whole.
class ScopedHeapChangeBreak {
 public:
  ScopedHeapChangeBreak()
      : was_changing_(thread_state.slot != nullptr && thread_state.slot->is_changing_heap.exchange(false)),
        had_ended_(thread_state.has_ended) {
    // An ended thread gives its slot back after each change, and this one is not over.
    if (was_changing_) thread_state.has_ended = false;
  }
  ~ScopedHeapChangeBreak() {
    thread_state.has_ended = had_ended_;
    if (was_changing_) ScopedHeapChange::Enter(thread_state.slot);
  }
  ScopedHeapChangeBreak(const ScopedHeapChangeBreak&) = delete;
  ScopedHeapChangeBreak& operator=(const ScopedHeapChangeBreak&) = delete;

 private:
  const bool was_changing_;
  const bool had_ended_;
};

}  // namespace mdtool
