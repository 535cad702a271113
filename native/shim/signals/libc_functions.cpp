// libc's ways to set a disposition. They call its sigaction directly, so each must be led through the chain.
#include <atomic>
#include <cerrno>

#include "base/export.h"
#include "shim/entry/next_libc.h"
#include "shim/signals/chain.h"
#include "shim/signals/fault_mask.h"

namespace mdtool {
namespace {

// Those that siginterrupt has been asked to let interrupt a call.
std::atomic<bool> interrupts[NSIG];

bool GoesThroughChain(int signal) {
  CurrentMode();
  return IsChained(signal);
}

sighandler_t SetHandler(int signal, sighandler_t handler, unsigned flags, bool blocks_itself) {
  struct sigaction action = {}, old = {};
  action.sa_handler = handler;
  action.sa_flags = static_cast<int>(flags);
  if (blocks_itself) sigaddset(&action.sa_mask, signal);
  if (handler != SIG_ERR) return SetProgramAction(signal, &action, &old) == 0 ? old.sa_handler : SIG_ERR;
  errno = EINVAL;
  return SIG_ERR;
}

sighandler_t BsdSignal(int signal, sighandler_t handler) {
  if (!GoesThroughChain(signal)) return next_libc.signal(signal, handler);
  return SetHandler(signal, handler, interrupts[signal] ? 0 : SA_RESTART, true);
}

sighandler_t SystemVSignal(int signal, sighandler_t handler) {
  if (!GoesThroughChain(signal)) return next_libc.sysv_signal(signal, handler);
  return SetHandler(signal, handler, SA_RESETHAND | SA_NODEFER | SA_INTERRUPT, false);
}

int Sigaction(int signal, const struct sigaction* action, struct sigaction* old_action) {
  CurrentMode();
  return SetProgramAction(signal, action, old_action);
}

}  // namespace
}  // namespace mdtool

using namespace mdtool;

extern "C" {

MDTOOL_EXPORT int sigaction(int number, const struct sigaction* action, struct sigaction* old_action) noexcept {
  return Sigaction(number, action, old_action);
}
MDTOOL_EXPORT int __sigaction(int number, const struct sigaction* action, struct sigaction* old_action) noexcept {
  return Sigaction(number, action, old_action);
}

MDTOOL_EXPORT sighandler_t signal(int number, sighandler_t handler) noexcept { return BsdSignal(number, handler); }
MDTOOL_EXPORT sighandler_t bsd_signal(int number, sighandler_t handler) noexcept { return BsdSignal(number, handler); }
MDTOOL_EXPORT sighandler_t ssignal(int number, sighandler_t handler) noexcept { return BsdSignal(number, handler); }

MDTOOL_EXPORT sighandler_t sysv_signal(int number, sighandler_t handler) noexcept {
  return SystemVSignal(number, handler);
}
// What `signal` becomes under a strict C standard.
MDTOOL_EXPORT sighandler_t __sysv_signal(int number, sighandler_t handler) noexcept {
  return SystemVSignal(number, handler);
}

MDTOOL_EXPORT sighandler_t sigset(int number, sighandler_t handler) noexcept {
  if (!GoesThroughChain(number)) return next_libc.sigset(number, handler);
  struct sigaction old = {};
  if (handler == SIG_HOLD) {
    SetProgramAction(number, nullptr, &old);
  } else if ((old.sa_handler = SetHandler(number, handler, 0, false)) == SIG_ERR) {
    return SIG_ERR;
  }
  sigset_t only, before;
  sigemptyset(&only);
  sigaddset(&only, number);
  ChangeProgramMask(next_libc.sigprocmask, handler == SIG_HOLD ? SIG_BLOCK : SIG_UNBLOCK, &only, &before);
  return sigismember(&before, number) == 1 ? SIG_HOLD : old.sa_handler;
}

MDTOOL_EXPORT int sigignore(int number) noexcept {
  CurrentMode();
  return SetHandler(number, SIG_IGN, 0, false) == SIG_ERR ? -1 : 0;
}

MDTOOL_EXPORT int siginterrupt(int number, int does_interrupt) noexcept {
  if (!GoesThroughChain(number)) return next_libc.siginterrupt(number, does_interrupt);
  interrupts[number] = does_interrupt != 0;
  struct sigaction action = {};
  SetProgramAction(number, nullptr, &action);
  action.sa_flags = does_interrupt != 0 ? action.sa_flags & ~SA_RESTART : action.sa_flags | SA_RESTART;
  return SetProgramAction(number, &action, nullptr);
}

}  // extern "C"
