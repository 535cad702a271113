#include "base/hidden_child.h"

#include <sched.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>

#include <algorithm>

#include "base/private_memory.h"
#include "base/scoped_errno.h"

namespace mdtool {
namespace {

constexpr size_t kStackBytes = 1 << 20;

void CloseRange(unsigned first, unsigned last) {
  constexpr long kCloseRange = 436;  // Linux 5.9; the same on every architecture.
  if (syscall(kCloseRange, first, last, 0U) == 0) return;
  const auto end = static_cast<unsigned>(sysconf(_SC_OPEN_MAX));
  for (unsigned descriptor = first; descriptor <= last && descriptor < end; ++descriptor)
    syscall(SYS_close, descriptor);
}

}  // namespace

HiddenChild::~HiddenChild() {
  const ScopedErrnoRestore errno_restore;
  // Asked first, so that a pid which is no longer our child's is never signalled.
  if (!Reap(WNOHANG)) {
    kill(pid_, SIGKILL);
    while (!Reap(0)) {
    }
  }
  UnmapPrivate(stack_);
}

bool HiddenChild::Start(int clone_flags, void (*body)(void*), void* argument) {
  body_ = body;
  argument_ = argument;
  stack_ = MapPrivate(kStackBytes);
  if (stack_ == nullptr) return false;
  const auto run = [](void* self) {
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    const auto& child = *static_cast<HiddenChild*>(self);
    child.body_(child.argument_);
    return 0;
  };
  const ScopedBlockedSignals blocked;
  char* top = static_cast<char*>(stack_) + kStackBytes;
  pid_t pid = clone(run, top, clone_flags | CLONE_UNTRACED, this);
  // qemu-user takes only a plain fork.
  if (pid < 0 && errno == EINVAL && clone_flags == 0) pid = clone(run, top, SIGCHLD, this);
  pid_ = std::max(pid, 0);
  return pid > 0;
}

bool HiddenChild::Reap(int wait_flags) {
  if (pid_ == 0) return true;
  const long reaped = syscall(SYS_wait4, pid_, &status_, __WALL | wait_flags, nullptr);
  if (reaped > 0 || (reaped < 0 && errno == ECHILD)) pid_ = 0;
  return pid_ == 0;
}

bool HiddenChild::Wait(const Deadline& deadline) {
  for (long pause_us = 20; !Reap(WNOHANG); pause_us = std::min(pause_us + 20, 1000L)) {
    if (deadline.HasPassed()) return false;
    SleepMicroseconds(pause_us);
  }
  return true;
}

void ChangeSignalMask(int how, const sigset_t& mask, sigset_t* old) {
  syscall(SYS_rt_sigprocmask, how, &mask, old, sizeof(uint64_t));
}

void IsolateCopy(int descriptor_to_keep) {
  if (descriptor_to_keep > 0) CloseRange(0, descriptor_to_keep - 1);
  CloseRange(descriptor_to_keep + 1, ~0U);
  const rlimit none{0, 0};
  setrlimit(RLIMIT_CORE, &none);
}

}  // namespace mdtool
