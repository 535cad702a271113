#include "unreachable/scan/collector.h"

#include <sched.h>
#include <sys/prctl.h>
#include <sys/wait.h>

#include <algorithm>
#include <atomic>
#include <cerrno>
#include <cstdlib>
#include <new>

#include "base/files.h"
#include "base/hidden_child.h"
#include "base/scoped_errno.h"

// From glibc 2.32. Unlike /proc, it does not count an emulator's own threads.
extern "C" char __libc_single_threaded __attribute__((weak));

namespace mdtool {
namespace {

pid_t outside_tracer;
const ProcessState* parked_threads;

// Not the process's own pid if /proc is that of another pid namespace. 0 with no /proc.
pid_t PidInProc() {
  char link[16] = {};
  return readlink("/proc/self", link, sizeof link - 1) > 0 ? atoi(link) : 0;
}

// False if it is worth another try, since the threads could not be paused.
bool TryCollector(const ScopedThreadPause::Plan& plan, Failure& failure, CollectorWork work, void* argument) {
  const uint64_t seconds = plan.transfer_seconds;
  std::atomic<bool> may_attach{false};
  bool was_refused = false;
  // The program may have no descriptor left. Only a scan needs its table, for the sweeper's pipe.
  const bool shares_files = plan.sleepers != nullptr;
  auto collect = [&] {
    if (!shares_files) syscall(SYS_close, 0);
    while (!may_attach) sched_yield();
    const Deadline deadline(seconds);
    ScopedThreadPause pause(plan);
    was_refused = !pause.Pause(deadline, failure);
    if (!was_refused) work(pause, deadline, argument);
  };
  HiddenChild collector;
  if (!collector.Start(CLONE_VM | CLONE_FS | (shares_files ? CLONE_FILES : 0), collect))
    return FailToClone(failure), true;
  prctl(PR_SET_PTRACER, collector.pid());
  may_attach = true;
  const bool has_ended = collector.Wait(Deadline(2 * seconds + 1));
  prctl(PR_SET_PTRACER, outside_tracer);
  if (!has_ended) return FailForTime("collector", seconds, failure), true;
  if (WIFSIGNALED(collector.status())) FailForDeath("collector", collector.status(), failure);
  return !was_refused;
}

}  // namespace

bool HasOtherThreads() {
  const bool never_had_any = &__libc_single_threaded != nullptr && __libc_single_threaded != 0;
  PrivateVector<pid_t> tids;
  return !never_had_any && parked_threads == nullptr && !(ListThreads(PidInProc(), tids) && tids.size() == 1);
}

bool IsPausedByScanner(pid_t pid) {
  PrivateVector<pid_t> tids;
  ListThreads(pid, tids);
  return std::any_of(tids.begin(), tids.end(), [&](pid_t tid) {
    const pid_t tracer = StatusOf({pid, tid}).tracer;
    const auto names_scanner = [&](const char* file) {
      TextBuffer text;
      return ReadFile(ThreadFile({tracer, tracer}, file).path, text) && strstr(text.data(), "mdtool-scan") != nullptr;
    };
    // A scanner that has restarted through the loader has the loader's name.
    return tracer != 0 && (names_scanner("comm") || names_scanner("maps"));
  });
}

// A scan from outside must not make this fail. It can have let go by the time that we look for it, so a few refusals
// are tried again without a sign of it. Each try takes a new collector, whose end lets go of all threads.
bool RunCollector(Sleepers* sleepers, uint64_t seconds, Failure& failure, CollectorWork work, void* argument) {
  constexpr int kUnexplainedRefusals = 5;
  const pid_t pid = getpid(), tid = static_cast<pid_t>(syscall(SYS_gettid));
  // Its numbers would mean other processes here.
  if (PidInProc() != pid) return failure.Set("The threads cannot be listed. Mount a /proc of this pid namespace.");
  const Deadline deadline(seconds);
  for (int unexplained = 0; !TryCollector({pid, tid, sleepers, seconds}, failure, work, argument); failure = {}) {
    if (deadline.HasPassed() || (!IsPausedByScanner(pid) && ++unexplained > kUnexplainedRefusals)) break;
    while (IsPausedByScanner(pid) && !deadline.HasPassed()) SleepMicroseconds(1000);
  }
  return !failure.happened();
}

bool ParkOtherThreads(bool (*is_busy)(const ThreadPosition& thread)) {
  constexpr uint64_t kPatienceSeconds = 3;
  if (!HasOtherThreads()) return false;
  void* memory = AllocateForever(sizeof(ProcessState));
  if (memory == nullptr) return false;
  auto* threads = new (memory) ProcessState;
  const ScopedDumpable dumpable;
  Failure failure;
  RunCollector(nullptr, kPatienceSeconds, failure, [&](ScopedThreadPause& pause, const Deadline& deadline) {
    if (!pause.MoveOn(is_busy, deadline, failure) || !pause.AddThreadsTo(*threads, failure)) return;
    pause.ParkForGood();
    parked_threads = threads;
  });
  return parked_threads != nullptr;
}

const ProcessState* ParkedThreads() { return parked_threads; }

void AdmitTracer(pid_t tracer) {
  if (tracer <= 0) return;
  const ScopedErrnoRestore errno_restore;
  outside_tracer = tracer;
  prctl(PR_SET_PTRACER, tracer);
}

ScopedDumpable::ScopedDumpable() : was_dumpable_(prctl(PR_GET_DUMPABLE) == 1) {
  if (!was_dumpable_) prctl(PR_SET_DUMPABLE, 1);
}

ScopedDumpable::~ScopedDumpable() {
  if (!was_dumpable_) prctl(PR_SET_DUMPABLE, 0);
}

bool FailToClone(Failure& failure) {
  if (errno == ENOMEM) return failure.SetOutOfMemory();
  return failure.Set(
      "The process could not be cloned (errno %d). Check its limits on processes and memory, and that no sandbox or "
      "emulator forbids it.",
      errno);
}

bool FailForTime(const char* role, uint64_t seconds, Failure& failure) {
  return failure.Set("The %s did not finish in %llu seconds. Set MDTOOL_SCAN_TIMEOUT to more.", role,
                     static_cast<unsigned long long>(seconds));
}

bool FailForDeath(const char* role, int status, Failure& failure) {
  return failure.Set(
      "The %s died of signal %d. The system may be short of memory, a sandbox may forbid ptrace, or mdtool may have "
      "a fault. The guard option would show whether the heap is damaged.",
      role, WTERMSIG(status));
}

}  // namespace mdtool
