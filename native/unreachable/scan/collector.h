// No thread can trace another of its own process. The collector is a short-lived process that shares this one's
// memory, and pauses the other threads for the caller.
#pragma once

#include "unreachable/threads/thread_pause.h"

namespace mdtool {

bool HasOtherThreads();

// The kernel gives a thread one tracer, and the scanner's pause is short.
bool IsPausedByScanner(pid_t pid);

using CollectorWork = void (*)(ScopedThreadPause& pause, const Deadline& deadline, void* argument);
bool RunCollector(Sleepers* sleepers, uint64_t seconds, Failure& failure, CollectorWork work, void* argument);

// Calls `work(pause, deadline)` in the collector, once the threads are paused. It has the caller's thread-local
// storage.
template <typename Work>
bool RunCollector(Sleepers* sleepers, uint64_t seconds, Failure& failure, Work work) {
  const auto call = [](ScopedThreadPause& pause, const Deadline& deadline, void* erased) {
    (*static_cast<Work*>(erased))(pause, deadline);
  };
  return RunCollector(sleepers, seconds, failure, call, &work);
}

// For a process that is ending: the other threads never run again. One that `is_busy` first runs on until it is not.
// False if that cannot be done, and then they go on as before.
bool ParkOtherThreads(bool (*is_busy)(const ThreadPosition& thread));

// Those threads as they were, or null.
const ProcessState* ParkedThreads();

// Yama lets a process be traced only by its ancestors, and by one that it names and that one's descendants. This names
// one, or nobody for 0, and it is named again after each collector. A fork's child has to call it anew.
void AdmitTracer(pid_t tracer);

// A process that has changed its user may be neither traced nor looked at in /proc, even by itself.
class ScopedDumpable {
 public:
  ScopedDumpable();
  ~ScopedDumpable();
  ScopedDumpable(const ScopedDumpable&) = delete;
  ScopedDumpable& operator=(const ScopedDumpable&) = delete;

 private:
  const bool was_dumpable_;
};

// For the processes of a scan. `role` names one. They give false.
bool FailToClone(Failure& failure);
bool FailForTime(const char* role, uint64_t seconds, Failure& failure);
bool FailForDeath(const char* role, int status, Failure& failure);

}  // namespace mdtool
