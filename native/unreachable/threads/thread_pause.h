// Stops another process's threads with ptrace. No signal is involved, so if the tracer dies they simply run on.
#pragma once

#include "base/clock.h"
#include "unreachable/scan/failure.h"
#include "unreachable/scan/process_state.h"

namespace mdtool {

bool ListThreads(pid_t pid, PrivateVector<pid_t>& tids);

// True if the process has no thread but that one.
bool IsOnlyThread(pid_t pid, pid_t tid);

class ScopedThreadPause {
 public:
  explicit ScopedThreadPause(pid_t pid) : pid_(pid) {}
  ~ScopedThreadPause() { Resume(); }
  ScopedThreadPause(const ScopedThreadPause&) = delete;
  ScopedThreadPause& operator=(const ScopedThreadPause&) = delete;

  // Stops every thread but `spared_tid`, also those that start meanwhile.
  bool Pause(pid_t spared_tid, const Deadline& deadline, Failure& failure);
  // After Pause. Lets the threads that stand in `code`, or in a call that changes mappings, run on until none does.
  // One that job control has stopped stays where it is.
  bool MoveOutOf(const AddressRange* code, size_t count, const Deadline& deadline, Failure& failure);
  bool AddThreadsTo(ProcessState& process, Failure& failure) const;
  void Resume();

 private:
  enum class State { kStopping, kStopped, kMoving, kGone };
  struct Thread {
    pid_t tid;
    State state;
    int held_signal;  // It stopped on its way to take this signal, and must still get it.
    bool is_in_job_stop;
  };

  bool Attach(pid_t tid, Failure& failure);
  bool WaitForStop(Thread& thread, const Deadline& deadline, Failure& failure) const;

  const pid_t pid_;
  pid_t spared_tid_ = 0;
  PrivateVector<Thread> threads_;
};

}  // namespace mdtool
