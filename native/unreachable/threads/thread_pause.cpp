#include "unreachable/threads/thread_pause.h"

#include <sys/ptrace.h>
#include <sys/wait.h>

#include <algorithm>
#include <cerrno>
#include <utility>

#include "unwind/signal_context.h"

namespace mdtool {
namespace {

// The kernel's ERESTARTSYS to ERESTARTNOHAND, which the program never sees.
constexpr long kRestart = -512, kRestartUnlessHandled = -514;

bool ChangesMappings(long call) {
#if defined(SYS_mmap2)
  if (call == SYS_mmap2) return true;
#endif
  return call == SYS_mmap || call == SYS_munmap || call == SYS_mremap || call == SYS_brk || call == SYS_mprotect ||
         call == SYS_madvise;
}

// `close` has done its work, whatever it says.
void RepeatIfInterrupted(pid_t tid) {
  StoppedThread thread{};
  if (kCanRepeatCalls && thread.Read(tid) && thread.result() == -EINTR && thread.call().number >= 0 &&
      thread.call().number != SYS_close) {
    thread.ReturnWith(kRestartUnlessHandled);
  }
}

bool IsCutShort(ThreadId id, const StoppedThread& thread) {
  return kCanRepeatCalls && thread.result() > 0 && RestOfTransfer(id, thread.call(), thread.result());
}

bool FailToAttach(ThreadId thread, pid_t tracer, Failure& failure) {
  if (tracer != 0) {
    return failure.Set("Thread %d of process %d is being traced by process %d. Detach that debugger or tracer first.",
                       thread.tid, thread.pid, tracer);
  }
  return failure.Set(
      "ptrace was denied for thread %d of process %d. Lower /proc/sys/kernel/yama/ptrace_scope or use sudo; in a "
      "container or a sandbox, allow the ptrace call (--cap-add SYS_PTRACE).",
      thread.tid, thread.pid);
}

}  // namespace

// A thread that seems to run may be in a transfer, and about to sleep in it.
void ScopedThreadPause::AwaitSleep(size_t first) {
  constexpr int kLooks = 4;
  constexpr long kGapMicroseconds = 100;
  for (int look = 0; look < kLooks; ++look) {
    bool is_any_running = false;
    for (size_t index = first; index < threads_.size(); ++index) {
      Thread& thread = threads_[index];
      if ((look == 0 || thread.was_running) && !BlockedCallOf(thread.id)) is_any_running = thread.was_running = true;
    }
    if (!is_any_running) return;
    SleepMicroseconds(kGapMicroseconds);
  }
}

bool ScopedThreadPause::LeavesAsleep(Thread& thread, bool can_stop) const {
  const std::optional<BlockedCall> seen = plan_.sleepers == nullptr ? std::nullopt : BlockedCallOf(thread.id);
  const StopEffect effect = seen ? EffectOfStop(thread.id, seen->call) : StopEffect::kNone;
  if (effect == StopEffect::kNone) return false;
  const PrivateVector<pid_t>& restless = plan_.sleepers->restless;
  const bool is_restless = std::count(restless.begin(), restless.end(), thread.id.tid) != 0;
  const bool may_restart = is_restless || thread.was_running || plan_.sleepers->stops_timed_waits;
  if (can_stop && effect == StopEffect::kRestartsTimeout && may_restart) return false;
  if (can_stop && effect == StopEffect::kCutsTransfer && is_restless) return false;
  // The counters come before the call that they vouch for.
  const std::optional<uint64_t> returns = CountOfReturns(thread.id, seen->call);
  const ThreadStatus status = StatusOf(thread.id);
  const std::optional<BlockedCall> blocked = BlockedCallOf(thread.id);
  if (!status.is_asleep || !blocked || blocked->call.number != seen->call.number) return false;
  thread.state = State::kAsleep;
  thread.sleep = {*blocked, effect, status.switches, returns};
  return true;
}

void ScopedThreadPause::Interrupt(Thread& thread) {
  ptrace(PTRACE_INTERRUPT, thread.id.tid, nullptr, nullptr);
  thread.state = State::kStopping;
}

void ScopedThreadPause::Seize(Thread& thread) {
  thread.is_traced = ptrace(PTRACE_SEIZE, thread.id.tid, nullptr, long{PTRACE_O_TRACESYSGOOD}) == 0;
}

bool ScopedThreadPause::Hold(Thread& thread, Failure& failure) const {
  if (LeavesAsleep(thread, true)) return true;
  if (!thread.is_traced) Seize(thread);
  if (thread.is_traced) return Interrupt(thread), true;
  const ThreadStatus status = StatusOf(thread.id);
  // An earlier scan may still be seeing its transfer through.
  return status.has_ended || LeavesAsleep(thread, false) || FailToAttach(thread.id, status.tracer, failure);
}

// True if it has stopped. Taking the report of a stop would clear its signal, which would be lost if the tracer died.
bool ScopedThreadPause::PollStop(Thread& thread) {
  const pid_t tid = thread.id.tid;
  siginfo_t report{};
  const long error = syscall(SYS_waitid, P_PID, tid, &report, WEXITED | __WALL | WNOHANG | WNOWAIT, nullptr);
  if (error == 0 && report.si_pid == 0) return false;
  if (error != 0 || report.si_code != CLD_TRAPPED) {
    if (error == 0) syscall(SYS_wait4, tid, nullptr, __WALL | WNOHANG, nullptr);
    thread.state = State::kGone;
    return false;
  }
  constexpr int kSystemCallTrap = SIGTRAP | 0x80;
  const int signal_number = report.si_status & 0xff;
  if (report.si_status >> 8 == 0) {
    thread.stop = signal_number == kSystemCallTrap ? Stop::kSystemCall : Stop::kSignal;
  } else {
    thread.stop = signal_number == SIGTRAP ? Stop::kInterrupt : Stop::kJobControl;
  }
  thread.held_signal = thread.stop == Stop::kSignal ? signal_number : 0;
  if (thread.state == State::kFinishing) return true;
  thread.state = State::kStopped;
  if (thread.stop != Stop::kJobControl) RepeatIfInterrupted(tid);
  return true;
}

// It polls, since the end of a process's first thread is not reported while other threads live.
bool ScopedThreadPause::WaitForStop(Thread& thread, const Deadline& deadline, Failure& failure) {
  for (int attempt = 1; thread.state == State::kStopping && !PollStop(thread); ++attempt) {
    if (thread.state == State::kGone || (attempt % 16 == 0 && StatusOf(thread.id).has_ended)) {
      thread.state = State::kGone;
    } else if (deadline.HasPassed()) {
      return failure.Set("Thread %d did not stop: it may be waiting for a disk or in vfork. Try again.", thread.id.tid);
    } else {
      SleepMicroseconds(10);
    }
  }
  return true;
}

bool ScopedThreadPause::Pause(const Deadline& deadline, Failure& failure) {
  // A listing can skip a thread while another ends, so only one that was taken with all threads still counts.
  PrivateVector<pid_t> tids;
  for (bool found_new = true; found_new;) {
    if (!ListThreads(plan_.pid, tids)) {
      return failure.Set("The threads of process %d cannot be listed in /proc.", plan_.pid);
    }
    const size_t known = threads_.size();
    for (const pid_t tid : tids) {
      const auto is_it = [&](const Thread& thread) { return thread.id.tid == tid; };
      if (tid == plan_.caller_tid || std::any_of(threads_.begin(), threads_.begin() + known, is_it)) continue;
      Thread thread{};
      thread.id = {plan_.pid, tid};
      thread.state = State::kGone;
      if (!threads_.push_back(thread)) return failure.SetOutOfMemory();
    }
    if (plan_.sleepers != nullptr) AwaitSleep(known);
    // Once the first thread is traced, even a signal that the process ignores wakes a thread. So it comes last, and
    // the others are traced though they sleep: such a signal then stops them.
    for (size_t index = threads_.size(); index-- > known;) {
      Thread& thread = threads_[index];
      if (!Hold(thread, failure)) return false;
      if (thread.state == State::kAsleep && thread.id.tid != plan_.pid) Seize(thread);
    }
    for (Thread& thread : threads_) {
      if (!WaitForStop(thread, deadline, failure)) return false;
    }
    found_new = threads_.size() > known;
  }
  return true;
}

bool ScopedThreadPause::MoveOn(bool (*is_busy)(const ThreadPosition&, void*), void* argument, const Deadline& deadline,
                               Failure& failure) {
  constexpr long kPatientStepUs = 50;
  bool waits_for_lock = false;
  // The steps grow, for a thread that has long work to finish or must wait for a processor.
  for (long step_us = 10;; step_us = std::min(step_us + 2, 1000L)) {
    // The lock's holder may be a thread that has been stopped.
    const bool moves_all = std::exchange(waits_for_lock, false) && step_us > kPatientStepUs;
    bool has_moved = false;
    for (Thread& thread : threads_) {
      StoppedThread stopped{};
      if (thread.state != State::kStopped || thread.stop == Stop::kJobControl || !stopped.Read(thread.id.tid)) continue;
      const SystemCall call = stopped.call();
      if (ChangesMappings(call.number) || is_busy(stopped.position(), argument)) {
        if (deadline.HasPassed()) {
          failure.Set("Thread %d stayed inside the allocator. The heap may be corrupt, or try again.", thread.id.tid);
          continue;
        }
        waits_for_lock |= !moves_all && call.number == SYS_futex;
      } else if (!moves_all || IsCutShort(thread.id, stopped)) {
        continue;
      }
      ptrace(PTRACE_CONT, thread.id.tid, nullptr, long{thread.held_signal});
      thread.state = State::kMoving;
      thread.was_running = has_moved = true;
    }
    if (!has_moved) return !failure.happened();
    SleepMicroseconds(step_us);
    for (Thread& thread : threads_) {
      if (thread.state == State::kMoving) Hold(thread, failure);
    }
    for (Thread& thread : threads_) {
      if (!WaitForStop(thread, deadline, failure)) return false;
    }
    if (!Pause(deadline, failure)) return false;
  }
}

bool ScopedThreadPause::AddThreadsTo(ProcessState& process, Failure& failure) const {
  for (const Thread& thread : threads_) {
    const pid_t tid = thread.id.tid;
    if (thread.state == State::kAsleep) {
      const auto& [call, sp, pc] = thread.sleep.blocked;
      const uintptr_t thread_pointer = ThreadPointerOf(tid, plan_.caller_tid);
      process.threads.push_back({pc, sp - kRedZoneBytes, thread_pointer, tid, process.registers.size()});
      for (const uintptr_t argument : call.arguments) process.registers.push_back(argument);
    }
    StoppedThread stopped{};
    if (thread.state == State::kStopped && !(stopped.Read(tid) && stopped.AddTo(process))) {
      return failure.Set("The registers of thread %d cannot be read. The process may be ending.", tid);
    }
  }
  return (!process.threads.failed() && !process.registers.failed()) || failure.SetOutOfMemory();
}

void ScopedThreadPause::NoteSleepers() const {
  Sleepers& sleepers = *plan_.sleepers;
  sleepers.unstopped = {};
  for (const Thread& thread : threads_) {
    if (thread.state != State::kAsleep) continue;
    ++sleepers.unstopped.asleep;
    const Sleep& sleep = thread.sleep;
    // A transfer wakes for each part that it moves, and the program's code does not run meanwhile.
    const bool has_slept_on = sleep.returns
                                  ? sleep.returns == CountOfReturns(thread.id, sleep.blocked.call)
                                  : BlockedCallOf(thread.id) && StatusOf(thread.id).switches == sleep.switches;
    if (has_slept_on) continue;
    ++sleepers.unstopped.ran;
    sleepers.restless.push_back(thread.id.tid);
  }
}

void ScopedThreadPause::ParkForGood() {
  for (const Thread& thread : threads_) {
    StoppedThread stopped{};
    if (thread.state != State::kStopped || !stopped.Read(thread.id.tid)) continue;
    stopped.Park();
    ptrace(PTRACE_DETACH, thread.id.tid, nullptr, nullptr);
  }
  threads_.clear();
}

void ScopedThreadPause::Release(Thread& thread) {
  StoppedThread& stopped = thread.at_cut;
  if (thread.stop != Stop::kJobControl && stopped.Read(thread.id.tid) && IsCutShort(thread.id, stopped)) {
    thread.state = State::kFinishing;
    thread.done_bytes = stopped.result();
    return Finish(thread, false);
  }
  ptrace(PTRACE_DETACH, thread.id.tid, nullptr, long{thread.held_signal});
  thread.state = State::kGone;
}

// At each stop of a thread that moves the rest of its transfer. In the end its call returns the sum.
void ScopedThreadPause::Finish(Thread& thread, bool gives_up) {
  const pid_t tid = thread.id.tid;
  if (thread.stop == Stop::kSystemCall && (thread.is_in_call = !thread.is_in_call)) {
    ptrace(PTRACE_SYSCALL, tid, nullptr, nullptr);
    return;
  }
  // An error or a handler would have ended the call without the pause too.
  bool is_over = gives_up || thread.stop == Stop::kJobControl ||
                 (thread.held_signal != 0 && (StatusOf(thread.id).caught_signals >> (thread.held_signal - 1) & 1) != 0);
  if (StoppedThread now{}; thread.stop == Stop::kSystemCall && now.Read(tid)) {
    const long result = now.result();
    if (result > 0) thread.done_bytes += result;
    is_over |= result <= 0 && result != -EINTR && (result > kRestart || result < kRestartUnlessHandled);
  }
  const auto rest = is_over ? std::nullopt : RestOfTransfer(thread.id, thread.at_cut.call(), thread.done_bytes);
  rest ? thread.at_cut.CallAgain(*rest) : thread.at_cut.ReturnWith(static_cast<long>(thread.done_bytes));
  ptrace(rest ? PTRACE_SYSCALL : PTRACE_DETACH, tid, nullptr, long{thread.held_signal});
  if (!rest) thread.state = State::kGone;
}

// A sleeper that an ignored signal has woken is on its way to fail with EINTR, also if another thread takes the signal.
void ScopedThreadPause::CatchWokenSleepers() {
  for (Thread& thread : threads_) {
    if (thread.state == State::kAsleep && thread.is_traced && !BlockedCallOf(thread.id)) Interrupt(thread);
  }
}

// Only a stopped thread can be let go. The kernel lets go of the others when the tracer ends.
void ScopedThreadPause::Resume() {
  const Deadline stop_deadline(1), transfer_deadline(plan_.transfer_seconds);
  for (long pause_us = 10;; pause_us = std::min(pause_us + 10, 10'000L)) {
    CatchWokenSleepers();
    bool is_pending = false;
    for (Thread& thread : threads_) {
      if (!thread.is_traced || thread.state == State::kGone) continue;
      if (thread.state != State::kStopped && PollStop(thread) && thread.state == State::kFinishing) {
        Finish(thread, transfer_deadline.HasPassed());
        pause_us = 0;
      }
      // The next scan must not find them traced. Their timeouts begin anew.
      const bool can_repeat = thread.state == State::kAsleep && thread.sleep.effect == StopEffect::kRestartsTimeout;
      if (can_repeat && stop_deadline.HasPassed()) Interrupt(thread);
      if (thread.state == State::kStopped) {
        Release(thread);
        // Until now, such signals could come.
        if (thread.id.tid == plan_.pid) CatchWokenSleepers();
      }
      const bool is_finishing = thread.state == State::kFinishing;
      if (is_finishing && transfer_deadline.HasPassed()) ptrace(PTRACE_INTERRUPT, thread.id.tid, nullptr, nullptr);
      const bool is_stopping = thread.state == State::kStopping && (can_repeat || !stop_deadline.HasPassed());
      is_pending |= (is_finishing || is_stopping) && !StatusOf(thread.id).has_ended;
    }
    if (!is_pending) break;
    SleepMicroseconds(pause_us);
  }
  threads_.clear();
}

}  // namespace mdtool
