#include "shim/signals/crash.h"

#include <algorithm>
#include <atomic>
#include <csetjmp>
#include <initializer_list>

#include "base/clock.h"
#include "base/exported_functions.h"
#include "base/fact.h"
#include "base/hidden_child.h"
#include "base/own_stack.h"
#include "base/private_memory.h"
#include "base/process_kind.h"
#include "shim/entry/next_allocator.h"
#include "shim/entry/next_libc.h"
#include "shim/guard_pages/faults.h"
#include "shim/heap/exit_checks.h"
#include "shim/heap/heap_pause.h"
#include "shim/heap/thread_state.h"
#include "shim/options/options.h"
#include "shim/output/outputs.h"
#include "shim/output/tombstone.h"
#include "shim/signals/chain.h"
#include "shim/signals/signal_stacks.h"
#include "shim/signals/timer.h"
#include "unwind/signal_context.h"
#include "unwind/walk.h"

namespace mdtool {
namespace {

constexpr int kCrashSignals[] = {SIGSEGV, SIGBUS, SIGABRT, SIGILL, SIGFPE};
constexpr int kStepSeconds = 3;
// For the steps whose work grows with the heap. They are given up sooner if they only wait.
constexpr int kLongStepSeconds = 60;

char* own_stack;
// With the pid, so that a fork's child does not take its parent's crash for its own.
std::atomic<pid_t> crashing_process;
__thread bool is_reporting;

// A program's handler may restore the default and raise the signal again, which has no fault address then.
struct LastFault {
  int signal;
  int code;
  void* address;
};
__thread LastFault last_fault;

sigjmp_buf step_abort;
int seconds_left;

// Gives up a step that has had its time, or that has only waited for two seconds.
void OnWatchdog(int /*signal*/) {
  constexpr uint64_t kLeastWorkNanoseconds = 5'000'000;
  static uint64_t last_cpu_ns;
  static int idle_seconds;
  const uint64_t cpu_ns = Nanoseconds(CLOCK_THREAD_CPUTIME_ID);
  idle_seconds = cpu_ns - last_cpu_ns < kLeastWorkNanoseconds ? idle_seconds + 1 : 0;
  last_cpu_ns = cpu_ns;
  if (!is_reporting || seconds_left == 0 || (--seconds_left > 0 && idle_seconds < 2)) return;
  idle_seconds = 0;
  siglongjmp(step_abort, 1);
}

// Nothing in a crashed process can be trusted. False if the step has faulted, aborted or hung.
template <typename Step>
bool Attempt(int seconds, Step step) {
  if (sigsetjmp(step_abort, 1) != 0) {
    seconds_left = 0;
    ReleaseUnwinderLock();
    return false;
  }
  seconds_left = seconds;
  step();
  seconds_left = 0;
  return true;
}

void UnblockFaultsAndWatchdog() {
  // Off the signal stack, the kernel would take it for free, and put the next signal over the frames on it.
  const stack_t none{nullptr, SS_DISABLE, 0};
  next_libc.sigaltstack(&none, nullptr);
  struct sigaction action = {};
  action.sa_handler = OnWatchdog;
  action.sa_flags = SA_RESTART;
  next_libc.sigaction(WatchdogSignal(), &action, nullptr);
  sigset_t unblocked;
  sigemptyset(&unblocked);
  sigaddset(&unblocked, WatchdogSignal());
  for (const int signal : kCrashSignals) sigaddset(&unblocked, signal);
  ChangeSignalMask(SIG_UNBLOCK, unblocked);
}

void Report(const Delivery& delivery) {
  UnblockFaultsAndWatchdog();
  const int timer = StartTimer(WatchdogSignal(), 1, &step_abort);
  // This thread may have been adding a stack, with the unwinder's lock held.
  if (thread_state.is_in_shim) ReleaseUnwinderLock();
  const bool stops_at_first_error = options.abort_on_error && thread_state.is_in_shim;
  thread_state.is_in_shim = true;
  options.abort_on_error = false;
  Attempt(kStepSeconds, [] { PauseHeap(); });
  thread_state.pause_depth = 1;
  AbandonNextAllocator();
  if (options.verbose) Attempt(kStepSeconds, [&] { Fact("crash").Number("signal", delivery.signal); });

  Tombstone tombstone(delivery);
  // Unwinding can change them, and the thread must go back to where it crashed.
  const mcontext_t registers = delivery.context->uc_mcontext;
  Attempt(kStepSeconds, [&] { tombstone.Unwind(); });
  delivery.context->uc_mcontext = registers;
  Attempt(kStepSeconds, [&] { tombstone.FindAbortMessage(); });
  Attempt(kLongStepSeconds, [&] { tombstone.FindBlock(); });
  // The cause is often here, so it comes first.
  if (!stops_at_first_error) Attempt(kLongStepSeconds, CheckBlocks);
  using Detail = Tombstone::Detail;
  for (const Detail detail : {Detail::kFunctions, Detail::kModules, Detail::kAddresses}) {
    if (Attempt(3 * kStepSeconds, [&] { tombstone.Log(detail); })) break;
  }
  if (options.record_allocs_on_exit) Attempt(kLongStepSeconds, [] { WriteTrace(Trigger::kExit); });
  StopTimer(timer);
}

// True if the instruction will fault again. Memory tags and failing memory can also be reported late.
bool IsRepeatable(const siginfo_t& info) {
  constexpr int kLateTagCheck = 8;
  return info.si_code > 0 && info.si_signo != SIGABRT && !(info.si_signo == SIGSEGV && info.si_code == kLateTagCheck) &&
         !(info.si_signo == SIGBUS && info.si_code == BUS_MCEERR_AO);
}

bool BeforeProgramHandler(const Delivery& delivery) {
  if (is_reporting && seconds_left > 0) siglongjmp(step_abort, 1);
  if (HandleGuardPageFault(delivery)) return true;
  if (delivery.info->si_code > 0) last_fault = {delivery.signal, delivery.info->si_code, delivery.info->si_addr};
  return false;
}

// If the handler returns, abort() restores the default behind the chain's back, and raises the signal again.
bool IsFromAbort(const Delivery& delivery) {
  constexpr size_t kFramesToAbort = 6;
  if (delivery.info->si_code != SI_TKILL || delivery.info->si_pid != getpid() || thread_state.is_in_shim) return false;
  const ScopedShimCall call;
  const ScopedBlockedSignals blocked;
  uintptr_t pcs[kFramesToAbort];
  size_t depth = 0;
  // The program's signal stack may be too small for the unwinder.
  const bool has_walked = CallOnNewStack([&] {
    WalkInterrupted(InterruptedFrame(delivery.context->uc_mcontext).return_address, pcs, kFramesToAbort, depth);
  });
  if (!has_walked) return false;
  const Definition abort = DefinitionIn(LibcModule(), "abort");
  return std::any_of(pcs, pcs + depth, [&](uintptr_t pc) { return abort.Contains(pc); });
}

// The process dies once the handler has returned, so that its core dump shows the thread where it crashed.
void ReportAndDie(const Delivery& delivery) {
  // The first process of a container has the handler for its guard pages, and does not die of a signal that is sent.
  if (getpid() == 1 && delivery.info->si_code <= 0) return;
  const ScopedBlockedSignals blocked;
  if (CurrentProcessKind() == ProcessKind::kTracked && !is_reporting) {
    if (crashing_process.exchange(getpid()) == getpid()) AwaitDeathIfCrashing();
    is_reporting = true;
    const auto report = [&] {
      const ScopedBlockedSignals blocked_again;
      siginfo_t info = *delivery.info;
      if (info.si_code <= 0 && info.si_pid == getpid() && last_fault.signal == delivery.signal) {
        info.si_code = last_fault.code;
        info.si_addr = last_fault.address;
      }
      Report({delivery.signal, &info, delivery.context});
    };
    own_stack == nullptr ? report() : CallOnStack(own_stack + kOwnStackBytes, report);
  }
  // libc's sigaction would take much more stack.
  static constexpr uint64_t kDefaultAction[4] = {};
  syscall(SYS_rt_sigaction, delivery.signal, kDefaultAction, nullptr, sizeof(uint64_t));
  if (!IsRepeatable(*delivery.info)) syscall(SYS_tgkill, getpid(), syscall(SYS_gettid), delivery.signal);
}

}  // namespace

void WatchCrashSignals() {
  own_stack = static_cast<char*>(MapPrivate(kOwnStackBytes));
  for (const int signal : kCrashSignals) {
    ChainSignal(signal, {BeforeProgramHandler, ReportAndDie, signal == SIGABRT ? IsFromAbort : nullptr});
  }
  PrepareThreadsForFaults();
}

void AwaitDeathIfCrashing() {
  if (crashing_process != getpid() || is_reporting) return;
  // The crashed thread need not wait for this one to leave the allocator.
  if (thread_state.slot != nullptr) thread_state.slot->is_changing_heap = false;
  for (;;) SleepMicroseconds(100'000);
}

}  // namespace mdtool
