#include "unreachable/threads/thread_pause.h"

#include <dirent.h>
#include <fcntl.h>
#include <sys/ptrace.h>
#include <sys/wait.h>

#include <algorithm>
#include <cerrno>
#include <cstdlib>

#include "base/files.h"
#include "unreachable/threads/thread_registers.h"

namespace mdtool {
namespace {

struct ThreadStatus {
  bool has_ended;
  long tracer;
};

ThreadStatus StatusOf(pid_t pid, pid_t tid) {
  char path[64];
  snprintf(path, sizeof path, "/proc/%d/task/%d/status", pid, tid);
  TextBuffer text;
  if (!ReadFile(path, text)) return {errno == ENOENT || errno == ESRCH, 0};
  const char* tracer = strstr(text.data(), "\nTracerPid:");
  return {strstr(text.data(), "\nState:\tZ") != nullptr || strstr(text.data(), "\nState:\tX") != nullptr,
          tracer == nullptr ? 0 : strtol(tracer + strlen("\nTracerPid:"), nullptr, 10)};
}

}  // namespace

bool ListThreads(pid_t pid, PrivateVector<pid_t>& tids) {
  char path[40];
  snprintf(path, sizeof path, "/proc/%d/task", pid);
  const File folder(path, O_RDONLY | O_DIRECTORY);
  tids.clear();
  alignas(dirent64) char entries[1024];
  for (;;) {
    const long length = syscall(SYS_getdents64, folder.descriptor(), entries, sizeof entries);
    if (length <= 0) return length == 0 && !tids.failed();
    for (long offset = 0; offset < length;) {
      const auto* entry = reinterpret_cast<const dirent64*>(entries + offset);
      if (entry->d_name[0] != '.') tids.push_back(static_cast<pid_t>(strtol(entry->d_name, nullptr, 10)));
      offset += entry->d_reclen;
    }
  }
}

bool IsOnlyThread(pid_t pid, pid_t tid) {
  PrivateVector<pid_t> tids;
  return ListThreads(pid, tids) && tids.size() == 1 && tids[0] == tid;
}

bool ScopedThreadPause::Attach(pid_t tid, Failure& failure) {
  if (!threads_.push_back({tid, State::kGone, 0, false})) return failure.SetOutOfMemory();
  if (ptrace(PTRACE_SEIZE, tid, nullptr, nullptr) == 0) {
    threads_.back().state = State::kStopping;
    ptrace(PTRACE_INTERRUPT, tid, nullptr, nullptr);
    return true;
  }
  const ThreadStatus status = StatusOf(pid_, tid);
  if (status.has_ended) return true;
  if (status.tracer != 0) {
    return failure.Set("Thread %d of process %d is being traced by process %ld. Detach that debugger or tracer first.",
                       tid, pid_, status.tracer);
  }
  return failure.Set(
      "ptrace was denied for thread %d of process %d. Lower /proc/sys/kernel/yama/ptrace_scope or use sudo; in a "
      "container or a sandbox, allow the ptrace call (--cap-add SYS_PTRACE).",
      tid, pid_);
}

// It polls, since the end of a process's first thread is not reported while other threads live.
bool ScopedThreadPause::WaitForStop(Thread& thread, const Deadline& deadline, Failure& failure) const {
  for (int attempt = 1; thread.state == State::kStopping; ++attempt) {
    // Taking the report of a stop would clear its signal, which would then be lost if the tracer died.
    siginfo_t report{};
    const long error = syscall(SYS_waitid, P_PID, thread.tid, &report, WEXITED | __WALL | WNOHANG | WNOWAIT, nullptr);
    if (error == 0 && report.si_pid != 0 && report.si_code == CLD_TRAPPED) {
      const int signal_number = report.si_status & 0xff;
      const bool is_signal_delivery = report.si_status >> 8 == 0;
      thread.state = State::kStopped;
      thread.held_signal = is_signal_delivery ? signal_number : 0;
      thread.is_in_job_stop = !is_signal_delivery && signal_number != SIGTRAP;
      if (!thread.is_in_job_stop) RestartInterruptedWait(thread.tid);
    } else if (error != 0 || report.si_pid != 0 || (attempt % 16 == 0 && StatusOf(pid_, thread.tid).has_ended)) {
      if (report.si_pid != 0) syscall(SYS_wait4, thread.tid, nullptr, __WALL | WNOHANG, nullptr);
      thread.state = State::kGone;
    } else if (deadline.HasPassed()) {
      return failure.Set("Thread %d did not stop: it may be waiting for a disk or in vfork. Try again.", thread.tid);
    } else {
      SleepMicroseconds(10);
    }
  }
  return true;
}

bool ScopedThreadPause::Pause(pid_t spared_tid, const Deadline& deadline, Failure& failure) {
  // A listing can skip a thread while another ends, so only one that was taken with all threads stopped counts.
  PrivateVector<pid_t> tids;
  spared_tid_ = spared_tid;
  for (bool found_new = true; found_new;) {
    if (!ListThreads(pid_, tids)) return failure.Set("The threads of process %d cannot be listed in /proc.", pid_);
    const size_t known = threads_.size();
    for (const pid_t tid : tids) {
      const auto is_it = [&](const Thread& thread) { return thread.tid == tid; };
      if (tid == spared_tid || std::any_of(threads_.begin(), threads_.begin() + known, is_it)) continue;
      if (!Attach(tid, failure)) return false;
    }
    for (Thread& thread : threads_) {
      if (!WaitForStop(thread, deadline, failure)) return false;
    }
    found_new = threads_.size() > known;
  }
  return true;
}

bool ScopedThreadPause::MoveOutOf(const AddressRange* code, size_t count, const Deadline& deadline, Failure& failure) {
  // The steps grow, for a thread that has long work to finish or must wait for a processor.
  for (long step_us = 10;; step_us = std::min(step_us + 2, 1000L)) {
    bool has_moved = false;
    for (Thread& thread : threads_) {
      if (thread.state != State::kStopped || thread.is_in_job_stop || !IsBusyIn(thread.tid, code, count)) continue;
      if (deadline.HasPassed()) {
        failure.Set("Thread %d stayed inside the allocator. The heap may be corrupt, or try again.", thread.tid);
        continue;
      }
      ptrace(PTRACE_CONT, thread.tid, nullptr, long{thread.held_signal});
      thread.state = State::kMoving;
      has_moved = true;
    }
    if (!has_moved) return !failure.happened();
    SleepMicroseconds(step_us);
    for (Thread& thread : threads_) {
      if (thread.state != State::kMoving) continue;
      ptrace(PTRACE_INTERRUPT, thread.tid, nullptr, nullptr);
      thread.state = State::kStopping;
    }
    for (Thread& thread : threads_) {
      if (!WaitForStop(thread, deadline, failure)) return false;
    }
    if (!Pause(spared_tid_, deadline, failure)) return false;
  }
}

bool ScopedThreadPause::AddThreadsTo(ProcessState& process, Failure& failure) const {
  for (const Thread& thread : threads_) {
    if (thread.state == State::kStopped && !AddStoppedThread(thread.tid, process)) {
      return failure.Set("The registers of thread %d cannot be read. The process may be ending.", thread.tid);
    }
  }
  return true;
}

void ScopedThreadPause::Resume() {
  Failure ignored;
  for (Thread& thread : threads_) {
    // Only a stopped thread can be let go. The kernel lets go of the others when the tracer ends.
    WaitForStop(thread, Deadline(0), ignored);
    if (thread.state == State::kStopped) ptrace(PTRACE_DETACH, thread.tid, nullptr, long{thread.held_signal});
  }
  threads_.clear();
}

}  // namespace mdtool
