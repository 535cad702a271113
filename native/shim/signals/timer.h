// Timers that send a signal to the calling thread. By system call, since libc's may allocate.
#pragma once

#include <sys/syscall.h>
#include <unistd.h>

#include <csignal>
#include <ctime>

namespace mdtool {

// For the shim's last work in a process that is ending, when the program has no more use for it.
inline int WatchdogSignal() { return SIGRTMAX - 14; }

// It fires every `seconds`. `owner` tells its signals from all others. Gives its id, or -1.
inline int StartTimer(int signal, long seconds, void* owner) {
  sigevent event{};
  event.sigev_notify = SIGEV_THREAD_ID;
  event.sigev_signo = signal;
  event.sigev_value.sival_ptr = owner;
  event._sigev_un._tid = static_cast<pid_t>(syscall(SYS_gettid));
  int timer = -1;
  const long interval_and_start[4] = {seconds, 0, seconds, 0};
  if (syscall(SYS_timer_create, CLOCK_MONOTONIC, &event, &timer) != 0) return -1;
  syscall(SYS_timer_settime, timer, 0, interval_and_start, nullptr);
  return timer;
}

inline void StopTimer(int timer) {
  if (timer >= 0) syscall(SYS_timer_delete, timer);
}

inline bool IsFromTimer(const siginfo_t& info, const void* owner) {
  return info.si_code == SI_TIMER && info.si_value.sival_ptr == owner;
}

}  // namespace mdtool
