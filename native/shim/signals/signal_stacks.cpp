#include "shim/signals/signal_stacks.h"

#include <pthread.h>

#include <array>
#include <atomic>
#include <utility>

#include "base/export.h"
#include "base/exported_functions.h"
#include "base/private_memory.h"
#include "base/process_kind.h"
#include "base/scoped_errno.h"
#include "shim/entry/next_libc.h"
#include "shim/heap/thread_state.h"
#include "shim/signals/chain.h"
#include "shim/signals/fault_mask.h"
#include "unwind/signal_context.h"

// From glibc 2.32.
extern "C" int pthread_attr_getsigmask_np(const pthread_attr_t* attributes, sigset_t* mask) __attribute__((weak));

namespace mdtool {
namespace {

using ThreadFunction = void* (*)(void*);

pthread_key_t stack_key;
__thread void* own_stack;

void UseOwnStack() {
  const stack_t stack{own_stack, 0, kSignalStackBytes};
  if (own_stack != nullptr) next_libc.sigaltstack(&stack, nullptr);
}

void ReleaseStack(void* memory) {
  if (owner_kind == ProcessKind::kSandboxed) return;
  stack_t current{};
  const stack_t none{nullptr, SS_DISABLE, 0};
  own_stack = nullptr;
  next_libc.sigaltstack(nullptr, &current);
  if (current.ss_sp != memory || next_libc.sigaltstack(&none, nullptr) == 0) UnmapPrivate(memory);
}

__attribute__((noinline)) void PrepareThread() {
  const ScopedErrnoRestore errno_restore;
  own_stack = MapPrivate(kSignalStackBytes);
  UseOwnStack();
}

// A thread starts in a trampoline, which stands for its function and for the faults that its creator had hidden. Its
// argument stays the program's, so that a scan finds it in the thread's descriptor, and the tail call leaves no frame
// of ours on its stack.
constexpr size_t kTrampolineCount = 256;
// The function, and above it the faults.
std::atomic<uint64_t> starts[kTrampolineCount];
constexpr int kFaultsShift = 52;

__attribute__((noinline)) ThreadFunction PrepareNewThread(size_t index) {
  const uint64_t start = starts[index], faults = start >> kFaultsShift;
  const ScopedShimCall call;
  if (owner_kind != ProcessKind::kSandboxed) {
    // They can also be blocked by its attributes, or as in a thread that libc makes for a timer.
    HideFaults(faults);
    PrepareThread();
    pthread_setspecific(stack_key, own_stack);
  }
  return reinterpret_cast<ThreadFunction>(start - (faults << kFaultsShift));
}

template <size_t kIndex>
void* Trampoline(void* argument) {
  return PrepareNewThread(kIndex)(argument);
}

template <size_t... kIndexes>
constexpr std::array<ThreadFunction, kTrampolineCount> Trampolines(std::index_sequence<kIndexes...> /*indexes*/) {
  return {Trampoline<kIndexes>...};
}

__attribute__((noinline)) ThreadFunction TrampolineFor(ThreadFunction function, bool inherits_mask) {
  static constexpr auto kTrampolines = Trampolines(std::make_index_sequence<kTrampolineCount>());
  if (!ShimIsActive()) return function;
  const uint64_t start = reinterpret_cast<uintptr_t>(function) | (inherits_mask ? HiddenFaults() : 0) << kFaultsShift;
  for (size_t index = 0; index < kTrampolineCount; ++index) {
    uint64_t known = 0;
    if (starts[index].compare_exchange_strong(known, start) || known == start) return kTrampolines[index];
  }
  return function;
}

__attribute__((noinline)) bool HasOwnMask(const pthread_attr_t* attributes) {
  sigset_t mask;
  return attributes != nullptr && &pthread_attr_getsigmask_np != nullptr &&
         pthread_attr_getsigmask_np(attributes, &mask) == 0;
}

}  // namespace

void PrepareThreadsForFaults() {
  pthread_key_create(&stack_key, ReleaseStack);
  StartHidingFaults();
  stack_t current{};
  if (next_libc.sigaltstack(nullptr, &current) == 0 && current.ss_flags == SS_DISABLE) PrepareThread();
}

}  // namespace mdtool

using namespace mdtool;

extern "C" {

MDTOOL_EXPORT int pthread_create(pthread_t* thread, const pthread_attr_t* attributes, ThreadFunction function,
                                 void* argument) noexcept {
  const ThreadFunction trampoline = TrampolineFor(function, !HasOwnMask(attributes));
  return next_libc.pthread_create(thread, attributes, trampoline, argument);
}

// Its function gives an int, which the trampoline passes on untouched.
MDTOOL_EXPORT int thrd_create(pthread_t* thread, ThreadFunction function, void* argument) {
  const ThreadFunction trampoline = TrampolineFor(function, true);
  return next_libc.thrd_create(thread, trampoline, argument);
}

// A timer's function is called as a thread's is, with one word.
MDTOOL_EXPORT int timer_create(clockid_t clock, sigevent* event, timer_t* timer) noexcept {
  auto next = NextLibc().timer_create;
  // Before glibc 2.34 it is in librt, which may have been loaded late.
  if (next == nullptr) NextDefinition("timer_create").AssignTo(next);
  if (event == nullptr || event->sigev_notify != SIGEV_THREAD) return next(clock, event, timer);
  sigevent wrapped = *event;
  const ThreadFunction trampoline =
      TrampolineFor(reinterpret_cast<ThreadFunction>(event->sigev_notify_function), false);
  wrapped.sigev_notify_function = reinterpret_cast<void (*)(sigval)>(trampoline);
  return next(clock, &wrapped, timer);
}

MDTOOL_EXPORT int sigaltstack(const stack_t* stack, stack_t* old) noexcept {
  if (const int result = NextLibc().sigaltstack(stack, old); result != 0) return result;
  if (old != nullptr && own_stack != nullptr && old->ss_sp == own_stack) *old = {nullptr, SS_DISABLE, 0};
  stack_t current{};
  if (stack == nullptr || next_libc.sigaltstack(nullptr, &current) != 0) return 0;
  current.ss_flags == SS_DISABLE ? UseOwnStack() : NoteProgramSignalStack();
  return 0;
}

}  // extern "C"
