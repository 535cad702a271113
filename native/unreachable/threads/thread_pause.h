// Keeps a process's threads still, and leaves their system calls as they were.
//
// Most threads are stopped with ptrace. No signal is involved, so if the tracer dies they simply run on. One that
// sleeps in a call which a stop would change is left asleep, and its counters tell afterwards whether it ran.
// A sleeping thread cannot be let go, so the tracer must be a process that ends after the pause.
#pragma once

#include "base/clock.h"
#include "unreachable/scan/failure.h"
#include "unreachable/scan/process_state.h"
#include "unreachable/threads/interrupted_calls.h"
#include "unreachable/threads/thread_registers.h"

namespace mdtool {

// What the tries at one copy have learnt. A thread that ran during one has just begun its wait, or its transfer is
// moving, so the next try can stop it.
struct Sleepers {
  static constexpr int kMostTries = 4;

  // False if the copy is to be taken again.
  bool AcceptCopy() { return unstopped.ran == 0 || ++tries >= kMostTries; }

  PrivateVector<pid_t> restless;
  UnstoppedThreads unstopped{};  // In the last try.
  int tries = 0;
  // At the price that their timeouts begin anew.
  bool stops_timed_waits = false;
};

class ScopedThreadPause {
 public:
  struct Plan {
    pid_t pid;
    // A thread with the tracer's own thread pointer. It is spared if it is the process's.
    pid_t caller_tid;
    // Null stops every thread.
    Sleepers* sleepers;
    // How long the rest of a transfer is waited for.
    uint64_t transfer_seconds;
  };

  explicit ScopedThreadPause(const Plan& plan) : plan_(plan) {}
  ~ScopedThreadPause() { Resume(); }
  ScopedThreadPause(const ScopedThreadPause&) = delete;
  ScopedThreadPause& operator=(const ScopedThreadPause&) = delete;

  // Also the threads that start meanwhile.
  bool Pause(const Deadline& deadline, Failure& failure);

  // After Pause. Lets the threads that are busy, or in a call that changes mappings, run on until none is.
  // One that job control has stopped stays where it is.
  template <typename IsBusy>
  bool MoveOn(IsBusy is_busy, const Deadline& deadline, Failure& failure) {
    const auto call = [](const ThreadPosition& thread, void* erased) -> bool {
      return (*static_cast<IsBusy*>(erased))(thread);
    };
    return MoveOn(call, &is_busy, deadline, failure);
  }

  bool AddThreadsTo(ProcessState& process, Failure& failure) const;
  // After the copy.
  void NoteSleepers() const;
  // In place of Resume.
  void ParkForGood();

 private:
  enum class State { kStopping, kStopped, kMoving, kAsleep, kFinishing, kGone };
  enum class Stop { kInterrupt, kSignal, kJobControl, kSystemCall };

  struct Sleep {
    BlockedCall blocked;
    StopEffect effect;
    uint64_t switches;
    std::optional<uint64_t> returns;
  };
  struct Thread {
    ThreadId id;
    State state;
    bool is_traced;
    bool was_running;
    Stop stop;
    int held_signal;  // It stopped on its way to take this signal, and must still get it.
    Sleep sleep;
    // Of a transfer that the stop has cut.
    StoppedThread at_cut;
    size_t done_bytes;
    bool is_in_call;
  };

  bool MoveOn(bool (*is_busy)(const ThreadPosition&, void*), void* argument, const Deadline& deadline,
              Failure& failure);
  void AwaitSleep(size_t first);
  bool LeavesAsleep(Thread& thread, bool can_stop) const;
  static void Seize(Thread& thread);
  static void Interrupt(Thread& thread);
  bool Hold(Thread& thread, Failure& failure) const;
  static bool PollStop(Thread& thread);
  static bool WaitForStop(Thread& thread, const Deadline& deadline, Failure& failure);
  static void Release(Thread& thread);
  static void Finish(Thread& thread, bool gives_up);
  void CatchWokenSleepers();
  void Resume();

  const Plan plan_;
  PrivateVector<Thread> threads_;
};

}  // namespace mdtool
