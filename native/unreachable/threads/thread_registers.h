// Reads and changes the registers of a thread that is in a ptrace stop.
#pragma once

#include <sys/types.h>
#include <sys/user.h>

#include "unreachable/scan/process_state.h"
#include "unreachable/threads/thread_status.h"

namespace mdtool {

class StoppedThread {
 public:
  // False if it has been killed.
  bool Read(pid_t tid);

  ThreadPosition position() const;
  // The call from which it is about to return. On arm64, only the number is known.
  SystemCall call() const;
  long result() const;

  // Adds its position and every register.
  bool AddTo(ProcessState& process) const;

  // Each of these starts from the registers as they were read. The first two need kCanRepeatCalls.
  void ReturnWith(long result) const;
  void CallAgain(const SystemCall& call) const;
  // For a thread of this address space. It will sleep for good, and take no signal.
  void Park() const;

 private:
  void Write(user_regs_struct registers) const;

  pid_t tid_;
  user_regs_struct registers_;
};

// The calling thread's.
uintptr_t OwnThreadPointer();

// Of a thread that is not stopped, or 0. `model` is a thread that has the caller's own thread pointer.
uintptr_t ThreadPointerOf(pid_t tid, pid_t model);

}  // namespace mdtool
