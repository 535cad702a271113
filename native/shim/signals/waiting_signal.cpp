#include "shim/signals/waiting_signal.h"

#include "base/hidden_child.h"
#include "base/scoped_errno.h"
#include "shim/heap/thread_state.h"
#include "shim/signals/timer.h"

namespace mdtool {
namespace {

constexpr long kPatienceSeconds = 5;

struct WaitingSignal {
  siginfo_t info;
  int timer;
  bool is_on_its_way;
};

__thread WaitingSignal waiting;

void EndWait() {
  thread_state.has_waiting_signal = false;
  StopTimer(waiting.timer);
}

}  // namespace

bool WaitForSafeMoment(const Delivery& delivery) {
  const ScopedBlockedSignals blocked;
  waiting.is_on_its_way = false;
  if (IsFromTimer(*delivery.info, &waiting)) {
    if (!thread_state.has_waiting_signal) return true;
    EndWait();
    *delivery.info = waiting.info;
    return false;
  }
  if (!thread_state.is_in_shim && !thread_state.is_forking) return false;
  if (thread_state.has_waiting_signal) return false;
  waiting.info = *delivery.info;
  waiting.timer = StartTimer(delivery.signal, kPatienceSeconds, &waiting);
  thread_state.has_waiting_signal = true;
  return true;
}

bool HasWaited(const Delivery& delivery) { return waiting.is_on_its_way || IsFromTimer(*delivery.info, &waiting); }

void ReleaseWaitingSignal() {
  const ScopedErrnoRestore errno_restore;
  const ScopedBlockedSignals blocked;
  if (!thread_state.has_waiting_signal || thread_state.is_forking) return;
  EndWait();
  waiting.is_on_its_way = true;
  const long tid = syscall(SYS_gettid);
  if (syscall(SYS_rt_tgsigqueueinfo, getpid(), tid, waiting.info.si_signo, &waiting.info) != 0) {
    syscall(SYS_tgkill, getpid(), tid, waiting.info.si_signo);
  }
}

int WaitingSignalNumber() { return thread_state.has_waiting_signal ? waiting.info.si_signo : 0; }

void ForgetWaitingSignal() { thread_state.has_waiting_signal = false; }

}  // namespace mdtool
