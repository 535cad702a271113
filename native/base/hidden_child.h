// Child processes that the program does not notice: no fork handler runs, and neither SIGCHLD nor wait() tells of them.
#pragma once

#include <sys/types.h>

#include <csignal>

#include "base/clock.h"

namespace mdtool {

class HiddenChild {
 public:
  HiddenChild() = default;
  // Kills it if it is still there.
  ~HiddenChild();
  HiddenChild(const HiddenChild&) = delete;
  HiddenChild& operator=(const HiddenChild&) = delete;

  // Runs `body` in a clone, on a stack of its own and with every signal blocked. It dies with the thread that is its
  // parent. False, with errno, if it cannot be made.
  template <typename Body>
  bool Start(int clone_flags, Body& body) {
    return Start(
        clone_flags, [](void* erased) { (*static_cast<Body*>(erased))(); }, &body);
  }

  // False if it is still running at the deadline.
  bool Wait(const Deadline& deadline);

  // It is then neither killed nor waited for, and keeps its stack.
  void LeaveRunning() {
    pid_ = 0;
    stack_ = nullptr;
  }

  pid_t pid() const { return pid_; }
  // As wait() gives it.
  int status() const { return status_; }

 private:
  bool Start(int clone_flags, void (*body)(void*), void* argument);
  bool Reap(int wait_flags);

  void (*body_)(void*) = nullptr;
  void* argument_ = nullptr;
  void* stack_ = nullptr;
  pid_t pid_ = 0;
  int status_ = 0;
};

// In a copy of the process, which must not keep the program's pipes and sockets open, nor leave a core.
void IsolateCopy(int descriptor_to_keep = -1);

// Past the shim's interposer of pthread_sigmask. `old` may be null, or `mask` itself.
void ChangeSignalMask(int how, const sigset_t& mask, sigset_t* old = nullptr);

// With the kernel's own small masks, since it is used on signal stacks that may be nearly full.
class ScopedBlockedSignals {
 public:
  ScopedBlockedSignals() {
    // glibc's own two, by which it cancels a thread and changes its user, stay open.
    const uint64_t all = ~(uint64_t{3} << 31);
    syscall(SYS_rt_sigprocmask, SIG_SETMASK, &all, &before_, sizeof before_);
  }
  ~ScopedBlockedSignals() { syscall(SYS_rt_sigprocmask, SIG_SETMASK, &before_, nullptr, sizeof before_); }
  ScopedBlockedSignals(const ScopedBlockedSignals&) = delete;
  ScopedBlockedSignals& operator=(const ScopedBlockedSignals&) = delete;

 private:
  uint64_t before_ = 0;
};

}  // namespace mdtool
