#include "shim/signals/endings.h"

#include <pthread.h>
#include <unistd.h>

#include <atomic>
#include <cstdlib>
#include <initializer_list>

#include "base/clock.h"
#include "base/export.h"
#include "base/hidden_child.h"
#include "base/own_stack.h"
#include "base/private_memory.h"
#include "base/process_kind.h"
#include "base/scoped_errno.h"
#include "shim/entry/next_libc.h"
#include "shim/heap/exit_checks.h"
#include "shim/heap/streams.h"
#include "shim/heap/thread_state.h"
#include "shim/options/options.h"
#include "shim/signals/chain.h"
#include "shim/signals/crash.h"
#include "shim/signals/timer.h"
#include "shim/signals/waiting_signal.h"
#include "unreachable/scan/collection.h"

namespace mdtool {
namespace {

constexpr int kEndingSignals[] = {SIGHUP, SIGINT, SIGPIPE, SIGTERM};

// `timeout`, `sudo` and `npm` pass on a signal that the process has also had through its group.
constexpr uint64_t kDuplicateNanoseconds = 50'000'000;

// The ending thread's own stack may be a small one, or a signal stack.
char* own_stack;

struct Ending {
  // A sudden ending can come from a signal handler, with any of libc's locks held, and nothing follows it.
  // The parent in `daemon` goes on if the fork has failed.
  enum class Kind { kExit, kDaemon, kSuddenExit, kSignal } kind;
  int status_or_signal;

  bool is_sudden() const { return kind == Kind::kSuddenExit || kind == Kind::kSignal; }
  int wait_status() const { return kind == Kind::kSignal ? status_or_signal : W_EXITCODE(status_or_signal & 0xff, 0); }
};

Ending ending;
std::atomic<pid_t> ending_thread;
std::atomic<bool> checks_are_done;
std::atomic<uint64_t> last_signal_ns;
__thread bool is_becoming_daemon;

pid_t ThreadId() { return static_cast<pid_t>(syscall(SYS_gettid)); }

[[noreturn]] void EndNow(const Ending& how) {
  if (how.kind == Ending::Kind::kSignal) DieBy(how.status_or_signal);
  for (;;) next_libc._exit(how.status_or_signal);
}

// Checks that wait for a lock which the interrupted code holds would never finish.
void OnWatchdog(int /*signal*/, siginfo_t* info, void* /*context*/) {
  constexpr uint64_t kLeastWorkNanoseconds = 200'000'000;
  static uint64_t last_cpu_ns;
  static bool has_fired;
  if (!IsFromTimer(*info, &ending)) return;
  const uint64_t cpu_ns = Nanoseconds(CLOCK_THREAD_CPUTIME_ID);
  const bool is_stuck = has_fired && cpu_ns - last_cpu_ns < kLeastWorkNanoseconds;
  has_fired = true;
  last_cpu_ns = cpu_ns;
  if (!is_stuck) return;
  LogExitChecksSkipped("they waited for a lock that the program holds");
  EndNow(ending);
}

void StartWatchdog() {
  struct sigaction action = {};
  action.sa_sigaction = OnWatchdog;
  action.sa_flags = SA_SIGINFO | SA_RESTART;
  next_libc.sigaction(WatchdogSignal(), &action, nullptr);
  StartTimer(WatchdogSignal(), static_cast<long>(ScanTimeoutSeconds()) + 2, &ending);
}

// Without the shim the process would be gone by now, so no timer of the program's may end it or call a handler.
// A second Ctrl-C gets through.
sigset_t MaskForEnding() {
  sigset_t mask;
  sigfillset(&mask);
  for (const int signal : kEndingSignals) sigdelset(&mask, signal);
  for (const int signal : {SIGSEGV, SIGBUS}) sigdelset(&mask, signal);
  if (ending.is_sudden()) sigdelset(&mask, WatchdogSignal());
  return mask;
}

void RunChecksOnOwnStack(const CallingThread& thread) {
  const ScopedShimCall call;
  int cancel_state = 0;
  pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
  sigset_t all, afterwards{};
  sigfillset(&all);
  ChangeSignalMask(SIG_SETMASK, all, &afterwards);
  const bool is_sure_to_end = ending.kind != Ending::Kind::kDaemon;
  const auto run = [&] {
    // Off the signal stack, the kernel would take it for free, and put the next signal over the frames on it.
    const stack_t none{nullptr, SS_DISABLE, 0};
    stack_t signal_stack{};
    next_libc.sigaltstack(&none, &signal_stack);
    if (ending.is_sudden()) StartWatchdog();
    sigset_t mask = MaskForEnding();
    if (!ending.is_sudden()) sigorset(&mask, &mask, &afterwards);
    ChangeSignalMask(SIG_SETMASK, mask);
    RunExitChecks(thread, ending.wait_status(), is_sure_to_end);
    // Here, since a signal that came meanwhile would be delivered on the way out.
    if (ending.is_sudden()) EndNow(ending);
    ChangeSignalMask(SIG_SETMASK, all);
    if (is_sure_to_end) afterwards = mask;
    next_libc.sigaltstack(&signal_stack, nullptr);
  };
  own_stack == nullptr ? run() : CallOnStack(own_stack + kOwnStackBytes, run);
  checks_are_done = true;
  pthread_setcancelstate(cancel_state, nullptr);
  ChangeSignalMask(SIG_SETMASK, afterwards);
}

// The first ending decides the status. If that is `exit`, it may yet block as it flushes the streams.
void AwaitFirstEnding() {
  while (!checks_are_done) SleepMicroseconds(1000);
  for (const Deadline deadline(1); !deadline.HasPassed();) SleepMicroseconds(1000);
}

void CheckBefore(const Ending& how, const CallingThread& thread) {
  const ScopedErrnoRestore errno_restore;
  AwaitDeathIfCrashing();
  pid_t first = 0;
  if (!ending_thread.compare_exchange_strong(first, ThreadId())) {
    if (first != ThreadId() && !checks_are_done) AwaitFirstEnding();
    return;
  }
  ending = how;
  if (!thread_state.is_in_shim && !thread_state.is_forking) return RunChecksOnOwnStack(thread);
  // This thread may hold the allocator's lock.
  LogExitChecksSkipped(how.kind == Ending::Kind::kSignal ? "a signal ended the process inside malloc"
                                                         : "exit() was called from a signal handler inside malloc");
  checks_are_done = true;
}

bool BeforeProgramHandler(const Delivery& delivery) {
  if (CurrentProcessKind() != ProcessKind::kTracked) return false;
  // Nobody asked for this one, and the log's own pipe can raise it.
  if (delivery.signal == SIGPIPE) return (ending_thread != 0 && !checks_are_done) || WaitForSafeMoment(delivery);
  const uint64_t now_ns = MonotonicNanoseconds();
  const bool is_new = !HasWaited(delivery);
  const uint64_t before_ns = is_new ? last_signal_ns.exchange(now_ns) : 0;
  const bool is_typed = delivery.signal == SIGINT && delivery.info->si_code == SI_KERNEL;
  const bool is_duplicate = before_ns != 0 && now_ns - before_ns < kDuplicateNanoseconds && !is_typed;
  if (ending_thread == 0 || checks_are_done) {
    return (is_duplicate && delivery.signal == WaitingSignalNumber()) || WaitForSafeMoment(delivery);
  }
  // Without the checks the process would be gone by now, so only a second signal ends it at once.
  if (is_duplicate) last_signal_ns = before_ns;
  if (before_ns == 0 || is_duplicate) return true;
  LogExitChecksSkipped("a second signal ended the process before they were done");
  EndNow(ending.is_sudden() ? ending : Ending{Ending::Kind::kSignal, delivery.signal});
}

// A child that ran no fork handlers may have inherited the allocator's locks.
void CheckBeforeSuddenEnd(const Ending& how, const CallingThread& thread) {
  if (CurrentProcessKind() == ProcessKind::kTracked) return CheckBefore(how, thread);
  if (options.verbose && CurrentProcessKind() == ProcessKind::kUntrackedCopy)
    LogExitChecksSkipped("the process was made by _Fork or a bare clone");
}

void CheckAndDie(const Delivery& delivery) {
  CheckBeforeSuddenEnd({Ending::Kind::kSignal, delivery.signal}, {{}, delivery.context});
  DieBy(delivery.signal);
}

bool ChecksAtExit() {
  const ProcessKind kind = CurrentProcessKind();
  return kind != ProcessKind::kSandboxed && kind != ProcessKind::kVforkChild;
}

void OnExit(int status, void* /*argument*/) {
  if (!ChecksAtExit()) return;
  // First, since a stream's reader may be another thread.
  FlushStreams();
  CheckBefore({Ending::Kind::kExit, status}, {MDTOOL_CALLER_FRAME()});
}

// glibc passes the status too.
void OnQuickExit(void* /*argument*/, int status) {
  if (ChecksAtExit()) CheckBefore({Ending::Kind::kExit, status}, {MDTOOL_CALLER_FRAME()});
}

[[noreturn]] void CheckAndExit(int status, const CallerFrame& caller) {
  if (ShimIsActive()) CheckBeforeSuddenEnd({Ending::Kind::kSuddenExit, status}, {caller});
  EndNow({Ending::Kind::kSuddenExit, status});
}

}  // namespace

void WatchEndingSignals() {
  own_stack = static_cast<char*>(MapPrivate(kOwnStackBytes));
  for (const int signal : kEndingSignals) ChainSignal(signal, {BeforeProgramHandler, CheckAndDie, nullptr});
}

// Handlers run last to first, so ours comes before the first of any other. The one that runs the libraries' destructors
// is not registered yet.
void WatchExits() {
  static std::atomic<bool> is_watching;
  if (!ShimIsActive() || is_watching.load(std::memory_order_relaxed) || is_watching.exchange(true)) return;
  const ScopedShimCall call;
  next_libc.on_exit(OnExit, nullptr);
  next_libc.__cxa_at_quick_exit(reinterpret_cast<void (*)(void*)>(reinterpret_cast<void*>(OnQuickExit)), nullptr);
}

void CheckIfForkEndsProcess() {
  if (is_becoming_daemon && ChecksAtExit()) CheckBefore({Ending::Kind::kDaemon, 0}, {MDTOOL_CALLER_FRAME()});
}

void ForgetEnding() {
  ending_thread = 0;
  checks_are_done = false;
  last_signal_ns = 0;
}

}  // namespace mdtool

extern "C" {

MDTOOL_EXPORT void _exit(int status) { mdtool::CheckAndExit(status, MDTOOL_CALLER_FRAME()); }
MDTOOL_EXPORT void _Exit(int status) noexcept { mdtool::CheckAndExit(status, MDTOOL_CALLER_FRAME()); }

// A library's constructor can run before the shim's.
MDTOOL_EXPORT int on_exit(void (*handler)(int, void*), void* argument) noexcept {
  mdtool::WatchExits();
  return mdtool::next_libc.on_exit(handler, argument);
}

MDTOOL_EXPORT int __cxa_atexit(void (*handler)(void*), void* argument, void* module) noexcept {
  mdtool::WatchExits();
  return mdtool::next_libc.__cxa_atexit(handler, argument, module);
}

MDTOOL_EXPORT int __cxa_at_quick_exit(void (*handler)(void*), void* module) noexcept {
  mdtool::WatchExits();
  return mdtool::next_libc.__cxa_at_quick_exit(handler, module);
}

// The parent leaves by libc's own _exit, straight after the fork. It returns only if that fork has failed.
MDTOOL_EXPORT int daemon(int keeps_folder, int keeps_streams) noexcept {
  mdtool::is_becoming_daemon = true;
  const int result = mdtool::NextLibc().daemon(keeps_folder, keeps_streams);
  mdtool::is_becoming_daemon = false;
  mdtool::ForgetEnding();
  return result;
}

}  // extern "C"
