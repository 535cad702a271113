#include "shim/signals/chain.h"

#include <sys/syscall.h>
#include <unistd.h>

#include "base/address_range.h"
#include "base/hidden_child.h"
#include "base/process_kind.h"
#include "base/scoped_errno.h"
#include "base/spin_lock.h"
#include "shim/entry/next_libc.h"
#include "shim/options/options.h"
#include "shim/signals/fault_mask.h"
#include "unwind/walk.h"

namespace mdtool {
namespace {

// libc adds this flag to every action that it sets, and it shows when the action is read.
constexpr int kRestorerFlag = 0x04000000;
constexpr int kOneShotFlag = static_cast<int>(SA_RESETHAND);

using Handler = void (*)(int, siginfo_t*, void*);

struct Link {
  SignalHooks hooks;
  // It holds only while the kernel has our handler. If not, the kernel's action is the program's.
  struct sigaction program;
  // The program's handler, unless it is for one signal only. A runtime takes millions of faults, so this needs no lock.
  std::atomic<Handler> lasting_handler;
};

Link links[NSIG];
SpinLock links_lock;
bool has_started;
std::atomic<bool> program_has_signal_stack;

// A child that the shim was not told of, as from vfork, has dispositions of its own but may share this memory. It only
// reads the links, and the lock's holder may not be there to release it.
class ScopedLinks {
 public:
  ScopedLinks() {
    if (may_change_) links_lock.Lock();
  }
  ~ScopedLinks() {
    if (may_change_) links_lock.Unlock();
  }
  ScopedLinks(const ScopedLinks&) = delete;
  ScopedLinks& operator=(const ScopedLinks&) = delete;

  bool may_change() const { return may_change_; }

 private:
  const ScopedBlockedSignals blocked_;
  const bool may_change_ = CurrentProcessKind() == ProcessKind::kTracked;
};

void OnSignal(int signal, siginfo_t* info, void* context);

bool IsOurs(const struct sigaction& action) { return action.sa_sigaction == OnSignal; }

bool IsHandler(const struct sigaction& action) { return action.sa_handler != SIG_DFL && action.sa_handler != SIG_IGN; }

bool MustIntercept(int signal, const struct sigaction& wanted) {
  if (signal == SIGSEGV && options.has_guard_pages()) return true;
  // The first process of a container is not killed by a signal that it does not handle.
  if (wanted.sa_handler == SIG_DFL) return links[signal].hooks.in_place_of_default != nullptr && getpid() != 1;
  return IsHandler(wanted);
}

// For a handler of ours that replaces the default action. The thread's stack may be a coroutine's, and too small. But a
// signal stack of the program's may be gone, as Ruby's is when it ends, and without the shim a fatal signal would need
// none. An overflow leaves no choice, and a request must not overrun a coroutine that goes on afterwards.
bool UsesSignalStack(int signal) { return !program_has_signal_stack || signal == SIGSEGV || signal >= SIGRTMIN; }

int Install(int signal, const struct sigaction& wanted, const ScopedLinks& scope) {
  if (!MustIntercept(signal, wanted) || !scope.may_change()) return next_libc.sigaction(signal, &wanted, nullptr);
  struct sigaction ours = {};
  ours.sa_flags = SA_RESTART | (UsesSignalStack(signal) ? SA_ONSTACK : 0);
  if (IsHandler(wanted)) ours = wanted;
  ours.sa_sigaction = OnSignal;
  ours.sa_flags = (ours.sa_flags | SA_SIGINFO) & ~kOneShotFlag;
  // First, since another thread can get the signal at once.
  links[signal].program = wanted;
  const bool lasts = IsHandler(wanted) && (wanted.sa_flags & kOneShotFlag) == 0;
  links[signal].lasting_handler = lasts ? wanted.sa_sigaction : nullptr;
  return next_libc.sigaction(signal, &ours, nullptr);
}

__attribute__((noinline)) void ResetToDefault(int signal, const ScopedLinks& scope) {
  struct sigaction reset = links[signal].program;
  reset.sa_handler = SIG_DFL;
  Install(signal, reset, scope);
}

// For a signal that is being delivered. The way to a tombstone keeps its frames small: an abort in a handler comes on
// what is left of the program's signal stack.
__attribute__((noinline)) sighandler_t TakeHandler(int signal) {
  const ScopedLinks scope;
  const struct sigaction& action = links[signal].program;
  const sighandler_t handler = action.sa_handler;
  if (IsHandler(action) && (action.sa_flags & kOneShotFlag) != 0) ResetToDefault(signal, scope);
  return handler;
}

__attribute__((noinline)) Handler HandlerToCall(int signal, siginfo_t* info, void* context) {
  const ScopedErrnoRestore errno_restore;
  const Delivery delivery{signal, info, static_cast<ucontext_t*>(context)};
  const SignalHooks& hooks = links[signal].hooks;
  if (hooks.before_program != nullptr && hooks.before_program(delivery)) return nullptr;
  // A fault can be neither blocked nor ignored.
  const auto was_sent = [&] { return info->si_code <= 0; };
  if (IsHidden(delivery)) {
    was_sent() ? MakePending(delivery) : hooks.in_place_of_default(delivery);
    return nullptr;
  }
  if (const Handler lasting = links[signal].lasting_handler) return lasting;
  const sighandler_t handler = TakeHandler(signal);
  if (handler != SIG_DFL && handler != SIG_IGN) return reinterpret_cast<Handler>(reinterpret_cast<void (*)()>(handler));
  if (handler == SIG_DFL || !was_sent()) hooks.in_place_of_default(delivery);
  return nullptr;
}

__attribute__((noinline)) void AfterHandler(const Delivery& delivery, HandlerMask& mask) {
  const ScopedErrnoRestore errno_restore;
  mask.Restore();
  const SignalHooks& hooks = links[delivery.signal].hooks;
  if (hooks.default_follows != nullptr && hooks.default_follows(delivery)) hooks.in_place_of_default(delivery);
}

// A program that got our handler from the kernel may call it with the signal's number alone.
bool AreFromKernel(const siginfo_t* info, const void* context) {
  constexpr uintptr_t kMostBytesApart = 512;
  const auto first = reinterpret_cast<uintptr_t>(info), second = reinterpret_cast<uintptr_t>(context);
  const size_t distance = Distance(first, second);
  return first != 0 && second != 0 && distance >= sizeof(siginfo_t) && distance <= kMostBytesApart;
}

// Most handlers get a tail call, so that the program finds no frame of ours below them.
void OnSignal(int signal, siginfo_t* info, void* context) {
  const Handler handler = HandlerToCall(signal, info, context);
  if (handler == nullptr) return;
  const bool has_work_after = links[signal].hooks.default_follows != nullptr || HandlerMask::IsNeeded();
  if (!has_work_after || !AreFromKernel(info, context)) return handler(signal, info, context);
  const Delivery delivery{signal, info, static_cast<ucontext_t*>(context)};
  HandlerMask mask(delivery);
  handler(signal, info, context);
  AfterHandler(delivery, mask);
}

int Read(int signal, struct sigaction& action) {
  if (next_libc.sigaction(signal, nullptr, &action) != 0) return -1;
  if (IsOurs(action)) action = links[signal].program;
  return 0;
}

bool IsLinked(int signal) {
  return links[signal].hooks.in_place_of_default != nullptr || IsHandler(links[signal].program);
}

bool Reinstall(int signal) {
  const ScopedLinks scope;
  struct sigaction action = {};
  return Read(signal, action) == 0 && Install(signal, action, scope) == 0;
}

void ReinstallAll(int spared = 0) {
  for (int signal = 1; signal < NSIG; ++signal) {
    if (signal != spared && IsLinked(signal)) Reinstall(signal);
  }
}

}  // namespace

bool ChainSignal(int signal, SignalHooks hooks) {
  has_started = true;
  LeaveOutOfStacks(reinterpret_cast<uintptr_t>(OnSignal));
  links[signal].hooks = hooks;
  if (Reinstall(signal)) return true;
  links[signal].hooks = {};
  return false;
}

bool IsChained(int signal) {
  return has_started && owner_kind != ProcessKind::kSandboxed && signal > 0 && signal < NSIG;
}

int SetProgramAction(int signal, const struct sigaction* action, struct sigaction* old_action) {
  if (!IsChained(signal)) return next_libc.sigaction(signal, action, old_action);
  struct sigaction wanted = {}, old = {};
  if (action != nullptr) wanted = *action;
  {
    const ScopedLinks scope;
    if (Read(signal, old) != 0) return -1;
    // A runtime that asks the kernel directly can hand our handler back.
    if (IsOurs(wanted)) wanted = links[signal].program;
    if (action != nullptr && Install(signal, wanted, scope) != 0) return -1;
    struct sigaction installed = {};
    if (action != nullptr && next_libc.sigaction(signal, nullptr, &installed) == 0 && IsOurs(installed)) {
      // As the kernel would give it back.
      struct sigaction& kept = links[signal].program;
      const int from_kernel = IsHandler(kept) ? ~(SA_SIGINFO | kOneShotFlag) : kRestorerFlag;
      kept.sa_flags = (kept.sa_flags & ~from_kernel) | (installed.sa_flags & from_kernel);
      kept.sa_restorer = installed.sa_restorer;
      if (IsHandler(kept)) kept.sa_mask = installed.sa_mask;
    }
  }
  if (old_action != nullptr) *old_action = old;
  return 0;
}

void NoteProgramSignalStack() {
  const ScopedErrnoRestore errno_restore;
  if (!program_has_signal_stack.exchange(true) && owner_kind != ProcessKind::kSandboxed) ReinstallAll();
}

void DieBy(int signal) {
  const struct sigaction by_default = {};
  sigset_t only;
  sigemptyset(&only);
  sigaddset(&only, signal);
  // Another thread may set a handler in between.
  for (int attempt = 0; attempt < 100; ++attempt) {
    next_libc.sigaction(signal, &by_default, nullptr);
    ChangeSignalMask(SIG_UNBLOCK, only);
    syscall(SYS_tgkill, getpid(), syscall(SYS_gettid), signal);
  }
  // The first process of a container cannot kill itself.
  for (;;) syscall(SYS_exit_group, 128 + signal);
}

ScopedIgnoredFaults::ScopedIgnoredFaults() {
  struct sigaction action = {};
  is_ignored_ = IsChained(SIGSEGV) && links[SIGSEGV].program.sa_handler == SIG_IGN && Read(SIGSEGV, action) == 0 &&
                action.sa_handler == SIG_IGN && next_libc.sigaction(SIGSEGV, &action, nullptr) == 0;
}

ScopedIgnoredFaults::~ScopedIgnoredFaults() {
  const ScopedErrnoRestore errno_restore;
  if (is_ignored_) Reinstall(SIGSEGV);
}

void UnchainSignals() { ReinstallAll(SIGSEGV); }

void ReleaseChainLock() { links_lock.Unlock(); }

void ResetChainAfterFork() {
  if (owner_kind != ProcessKind::kSandboxed && (getpid() == 1 || getppid() == 1)) ReinstallAll();
}

}  // namespace mdtool
