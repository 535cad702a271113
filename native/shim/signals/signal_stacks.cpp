#include "shim/signals/signal_stacks.h"

#include <pthread.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <utility>

#include "base/export.h"
#include "base/exported_functions.h"
#include "base/hidden_child.h"
#include "base/private_memory.h"
#include "base/scoped_errno.h"
#include "shim/entry/next_libc.h"
#include "shim/entry/sandbox.h"
#include "shim/heap/thread_state.h"
#include "shim/signals/chain.h"
#include "unwind/signal_context.h"

namespace mdtool {
namespace {

constexpr int kFaultSignals[] = {SIGSEGV, SIGBUS};

using ThreadFunction = void* (*)(void*);

pthread_key_t stack_key;
__thread void* own_stack;
// The fault signals that the program believes to be blocked, a bit for each.
__thread unsigned blocked_faults;

void UseOwnStack() {
  const stack_t stack{own_stack, 0, kSignalStackBytes};
  if (own_stack != nullptr) next_libc.sigaltstack(&stack, nullptr);
}

void ReleaseStack(void* memory) {
  if (is_sandboxed) return;
  stack_t current{};
  const stack_t none{nullptr, SS_DISABLE, 0};
  own_stack = nullptr;
  next_libc.sigaltstack(nullptr, &current);
  if (current.ss_sp != memory || next_libc.sigaltstack(&none, nullptr) == 0) UnmapPrivate(memory);
}

// A thread can start with them blocked: by its attributes, through exec, or as one that libc makes for a timer.
void UnblockFaults() {
  sigset_t faults, before;
  sigemptyset(&faults);
  for (const int signal : kFaultSignals) sigaddset(&faults, signal);
  ChangeSignalMask(SIG_UNBLOCK, faults, &before);
  for (const int signal : kFaultSignals) blocked_faults |= sigismember(&before, signal) == 1 ? 1U << signal : 0;
}

__attribute__((noinline)) void PrepareThread() {
  const ScopedErrnoRestore errno_restore;
  own_stack = MapPrivate(kSignalStackBytes);
  UseOwnStack();
}

__attribute__((noinline)) void PrepareNewThread() {
  const ScopedShimCall call;
  if (is_sandboxed) return;
  UnblockFaults();
  PrepareThread();
  pthread_setspecific(stack_key, own_stack);
}

// A thread starts in one of these, which stands for its function. Its argument stays the program's, so that a scan
// finds it in the thread's descriptor, and the tail call leaves no frame of ours on its stack.
constexpr size_t kStarterCount = 128;
std::atomic<ThreadFunction> thread_functions[kStarterCount];

template <size_t kIndex>
void* Starter(void* argument) {
  PrepareNewThread();
  return thread_functions[kIndex].load()(argument);
}

template <size_t... kIndexes>
constexpr std::array<ThreadFunction, kStarterCount> Starters(std::index_sequence<kIndexes...> /*indexes*/) {
  return {Starter<kIndexes>...};
}

__attribute__((noinline)) ThreadFunction StarterFor(ThreadFunction function) {
  static constexpr auto kStarters = Starters(std::make_index_sequence<kStarterCount>());
  for (size_t index = 0; index < kStarterCount && ShimIsActive(); ++index) {
    ThreadFunction known = nullptr;
    if (thread_functions[index].compare_exchange_strong(known, function) || known == function) return kStarters[index];
  }
  return function;
}

int SetMask(decltype(LibcFunctions::sigprocmask) next, int how, const sigset_t* wanted, sigset_t* old) {
  const bool has_faults = wanted != nullptr && (sigismember(wanted, SIGSEGV) == 1 || sigismember(wanted, SIGBUS) == 1);
  if ((!has_faults && blocked_faults == 0) || !IsChained(SIGSEGV)) return next(how, wanted, old);
  sigset_t set = wanted == nullptr ? sigset_t{} : *wanted;
  unsigned named = 0;
  for (const int signal : kFaultSignals) {
    if (sigismember(&set, signal) == 1) named |= 1U << signal;
    if (how != SIG_UNBLOCK) sigdelset(&set, signal);
  }
  if (const int result = next(how, wanted == nullptr ? nullptr : &set, old); result != 0) return result;
  for (const int signal : kFaultSignals) {
    if (old != nullptr && (blocked_faults >> signal & 1) != 0) sigaddset(old, signal);
  }
  // A child of vfork must not change its parent's record.
  if (wanted != nullptr && IsKnownProcess()) {
    blocked_faults = how == SIG_SETMASK ? named : how == SIG_BLOCK ? blocked_faults | named : blocked_faults & ~named;
  }
  return 0;
}

}  // namespace

int SetProgramMask(int how, const sigset_t* set, sigset_t* old) {
  return SetMask(NextLibc().pthread_sigmask, how, set, old);
}

void PrepareThreadsForFaults() {
  pthread_key_create(&stack_key, ReleaseStack);
  UnblockFaults();
  stack_t current{};
  if (next_libc.sigaltstack(nullptr, &current) == 0 && current.ss_flags == SS_DISABLE) PrepareThread();
}

}  // namespace mdtool

using namespace mdtool;  // NOLINT(google-build-using-namespace): these must stand outside it.

// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name): libc's names are reserved ones.
extern "C" {

MDTOOL_EXPORT int pthread_create(pthread_t* thread, const pthread_attr_t* attributes, ThreadFunction function,
                                 void* argument) noexcept {
  const ThreadFunction starter = StarterFor(function);
  return next_libc.pthread_create(thread, attributes, starter, argument);
}

// A timer's function is called as a thread's is, with one word.
MDTOOL_EXPORT int timer_create(clockid_t clock, sigevent* event, timer_t* timer) noexcept {
  auto next = NextLibc().timer_create;
  // Before glibc 2.34 it is in librt, which may have been loaded late.
  if (next == nullptr) NextDefinition("timer_create").AssignTo(next);
  if (event == nullptr || event->sigev_notify != SIGEV_THREAD) return next(clock, event, timer);
  sigevent wrapped = *event;
  const ThreadFunction starter = StarterFor(reinterpret_cast<ThreadFunction>(event->sigev_notify_function));
  wrapped.sigev_notify_function = reinterpret_cast<void (*)(sigval)>(starter);
  return next(clock, &wrapped, timer);
}

MDTOOL_EXPORT int sigaltstack(const stack_t* stack, stack_t* old) noexcept {
  const bool disables = stack != nullptr && (stack->ss_flags & SS_DISABLE) != 0;
  if (const int result = NextLibc().sigaltstack(stack, old); result != 0) return result;
  if (old != nullptr && own_stack != nullptr && old->ss_sp == own_stack) *old = {nullptr, SS_DISABLE, 0};
  if (disables) UseOwnStack();
  return 0;
}

MDTOOL_EXPORT int sigprocmask(int how, const sigset_t* set, sigset_t* old) noexcept {
  return SetMask(NextLibc().sigprocmask, how, set, old);
}

MDTOOL_EXPORT int pthread_sigmask(int how, const sigset_t* set, sigset_t* old) noexcept {
  return SetProgramMask(how, set, old);
}

}  // extern "C"
// NOLINTEND(readability-inconsistent-declaration-parameter-name)
