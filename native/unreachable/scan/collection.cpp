#include "unreachable/scan/collection.h"

#include <fcntl.h>
#include <sched.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>

#include <algorithm>
#include <atomic>
#include <cerrno>
#include <cstdlib>

#include "base/files.h"
#include "base/hidden_child.h"
#include "base/scoped_errno.h"
#include "unreachable/mark/sweep.h"
#include "unreachable/scan/result_pipe.h"
#include "unreachable/scan/unforked_memory.h"
#include "unreachable/threads/thread_pause.h"

// From glibc 2.32. Unlike /proc, it does not count an emulator's own threads.
extern "C" char __libc_single_threaded __attribute__((weak));  // NOLINT(bugprone-reserved-identifier)

namespace mdtool {
namespace {

// Of any length, and with no memory to spare.
size_t CountLines(const char* path) {
  const File file(path, O_RDONLY);
  size_t count = 0;
  char chunk[1024];
  for (ssize_t length = 0; (length = syscall(SYS_read, file.descriptor(), chunk, sizeof chunk)) > 0;) {
    count += std::count(chunk, chunk + length, '\n');
  }
  return count;
}

const char* LimitThatWasHit() {
  constexpr size_t kMappingsForScan = 64;
  TextBuffer most_mappings;
  if (ReadFile("/proc/sys/vm/max_map_count", most_mappings) &&
      CountLines("/proc/self/maps") + kMappingsForScan > strtoul(most_mappings.data(), nullptr, 10)) {
    return "the process has as many mappings as vm.max_map_count allows";
  }
  rlimit limit{};
  if (getrlimit(RLIMIT_AS, &limit) == 0 && limit.rlim_cur != RLIM_INFINITY) {
    return "the process is at the limit on its address space (RLIMIT_AS, `ulimit -v`)";
  }
  if (getrlimit(RLIMIT_DATA, &limit) == 0 && limit.rlim_cur != RLIM_INFINITY) {
    return "the process is at the limit on its data (RLIMIT_DATA, `ulimit -d`)";
  }
  return "the system has none left";
}

// A process that has changed its user may be neither traced nor looked at in /proc, even by itself.
class ScopedDumpable {
 public:
  ScopedDumpable() : was_dumpable_(prctl(PR_GET_DUMPABLE) == 1) {
    if (!was_dumpable_) prctl(PR_SET_DUMPABLE, 1);
  }
  ~ScopedDumpable() {
    if (!was_dumpable_) prctl(PR_SET_DUMPABLE, 0);
  }
  ScopedDumpable(const ScopedDumpable&) = delete;
  ScopedDumpable& operator=(const ScopedDumpable&) = delete;

 private:
  const bool was_dumpable_;
};

// The kernel gives a thread one tracer, and the scanner's pause is short.
bool IsPausedByScanner(pid_t pid) {
  PrivateVector<pid_t> tids;
  ListThreads(pid, tids);
  return std::any_of(tids.begin(), tids.end(), [&](pid_t tid) {
    constexpr char kLabel[] = "\nTracerPid:";
    char path[64];
    TextBuffer status;
    snprintf(path, sizeof path, "/proc/%d/task/%d/status", pid, tid);
    const char* tracer = ReadFile(path, status) ? strstr(status.data(), kLabel) : nullptr;
    if (tracer == nullptr) return false;
    const auto names_scanner = [&](const char* file) {
      TextBuffer text;
      snprintf(path, sizeof path, "/proc/%ld/%s", strtol(tracer + strlen(kLabel), nullptr, 10), file);
      return ReadFile(path, text) && strstr(text.data(), "mdtool-scan") != nullptr;
    };
    // A scanner that has restarted through the loader has the loader's name.
    return names_scanner("comm") || names_scanner("maps");
  });
}

pid_t outside_tracer;

class Collection {
 public:
  Collection(const Allocator& allocator, size_t limit, bool copies_unforked, ScanResult& result)
      : allocator_(allocator),
        limit_(limit),
        copies_unforked_(copies_unforked),
        result_(result),
        failure_(result.failure) {}

  bool Run(const CallingThread& thread) {
    AddCallingThread(thread, process_);
    if (process_.registers.failed() || process_.threads.failed()) return failure_.SetOutOfMemory();
    if (process_.registers.empty()) return failure_.Set("The caller's registers could not be found by unwinding.");
    const bool is_started = StartSweeper();
    const File pipe(pipe_[0]);
    return is_started && AwaitResult();
  }

 private:
  bool StartSweeper() {
    // A handler that ran now could move a pointer to where the copy does not see it.
    const ScopedBlockedSignals blocked;
    const ScopedDumpable dumpable;
    if (allocator_.disable != nullptr) allocator_.disable();
    const bool is_alone =
        (&__libc_single_threaded != nullptr && __libc_single_threaded != 0) || IsOnlyThread(pid_, tid_);
    const bool is_started = is_alone ? ForkSweeper(0) : RunCollectorInTurn();
    if (allocator_.enable != nullptr) allocator_.enable();
    return is_started;
  }

  // A scan from outside must not make this one fail. It can have let go by the time that we look for it, so a few
  // refusals are tried again without a sign of it. Each try takes a new collector, whose end lets go of all threads.
  bool RunCollectorInTurn() {
    constexpr int kUnexplainedRefusals = 5;
    const Deadline deadline(timeout_seconds_);
    for (int unexplained = 0; !RunCollector(); failure_ = {}) {
      if (!was_refused_ || deadline.HasPassed()) return false;
      if (!IsPausedByScanner(pid_) && ++unexplained > kUnexplainedRefusals) return false;
      while (IsPausedByScanner(pid_) && !deadline.HasPassed()) SleepMicroseconds(1000);
    }
    return true;
  }

  bool RunCollector() {
    was_refused_ = false;
    std::atomic<bool> may_attach{false};
    const Deadline deadline(timeout_seconds_);
    auto collect = [&] {
      while (!may_attach) sched_yield();
      ScopedThreadPause pause(pid_);
      // The sweeper becomes the program's child, so that the caller can end it and nobody else inherits it.
      was_refused_ = !pause.Pause(tid_, deadline, failure_);
      if (!was_refused_ &&
          (allocator_.disable != nullptr || pause.MoveOutOf(&allocator_.code, 1, deadline, failure_)) &&
          pause.AddThreadsTo(process_, failure_)) {
        ForkSweeper(CLONE_PARENT);
      }
    };
    HiddenChild collector;
    if (!collector.Start(CLONE_VM | CLONE_FS | CLONE_FILES, collect)) return FailToClone();
    // Yama lets a process be traced only by its ancestors, and by one that it names.
    prctl(PR_SET_PTRACER, collector.pid());
    may_attach = true;
    const bool has_ended = collector.Wait(Deadline(timeout_seconds_ + 1));
    prctl(PR_SET_PTRACER, outside_tracer);
    if (!has_ended) return FailForTime("collector");
    return sweeper_.pid() != 0 || FailForDeath("collector", collector.status());
  }

  // No other thread runs, so none can inherit the pipe's writing end and keep it open.
  bool ForkSweeper(int clone_flags) {
    if (!process_.mappings.ReadOwn(copies_unforked_ ? "/proc/self/smaps" : "/proc/self/maps")) {
      return FailToReadMappings();
    }
    const UnforkedMemory unforked(process_.mappings);
    if (pipe2(pipe_, O_CLOEXEC) != 0) return FailForDescriptors();
    const File writing_end(pipe_[1]);
    auto sweep = [&] {
      unforked.PutInPlace();
      prctl(PR_SET_NAME, "mdtool-sweeper");
      IsolateCopy(pipe_[1]);
      Sweep(process_, allocator_, limit_, result_);
      SendResult(pipe_[1], result_);
    };
    return sweeper_.Start(clone_flags, sweep) || FailToClone();
  }

  bool AwaitResult() {
    const Deadline deadline(timeout_seconds_);
    if (ReceiveResult(pipe_[0], deadline, result_)) return !failure_.happened();
    return sweeper_.Wait(deadline) ? FailForDeath("sweeper", sweeper_.status()) : FailForTime("sweeper");
  }

  bool FailForDescriptors() { return failure_.Set("No descriptor is left for a pipe. Raise `ulimit -n`."); }

  bool FailToReadMappings() {
    if (errno == ENOMEM) return failure_.SetOutOfMemory();
    return errno == EMFILE ? FailForDescriptors() : failure_.Set("/proc/self/maps cannot be read. Mount /proc.");
  }

  bool FailToClone() {
    if (errno == ENOMEM) return failure_.SetOutOfMemory();
    return failure_.Set(
        "The process could not be cloned (errno %d). Check its limits on processes and memory, and that no sandbox or "
        "emulator forbids it.",
        errno);
  }

  bool FailForTime(const char* role) {
    return failure_.Set("The %s did not finish in %llu seconds. Set MDTOOL_SCAN_TIMEOUT to more.", role,
                        static_cast<unsigned long long>(timeout_seconds_));
  }

  bool FailForDeath(const char* role, int status) {
    return failure_.Set(
        "The %s died of signal %d. The system may be short of memory, a sandbox may forbid ptrace, or mdtool may have "
        "a fault. The guard option would show whether the heap is damaged.",
        role, WTERMSIG(status));
  }

  const Allocator& allocator_;
  const size_t limit_;
  const bool copies_unforked_;
  ScanResult& result_;
  Failure& failure_;
  const pid_t pid_ = getpid();
  const pid_t tid_ = static_cast<pid_t>(syscall(SYS_gettid));
  const uint64_t timeout_seconds_ = ScanTimeoutSeconds();
  ProcessState process_;
  HiddenChild sweeper_;
  int pipe_[2] = {-1, -1};
  bool was_refused_ = false;
};

}  // namespace

void AdmitTracer(pid_t tracer) {
  if (tracer <= 0) return;
  const ScopedErrnoRestore errno_restore;
  outside_tracer = tracer;
  prctl(PR_SET_PTRACER, tracer);
}

uint64_t ScanTimeoutSeconds() {
  const char* setting = getenv("MDTOOL_SCAN_TIMEOUT");
  const long seconds = setting == nullptr ? 0 : strtol(setting, nullptr, 10);
  if (seconds > 0) return seconds;
  rusage usage{};
  getrusage(RUSAGE_SELF, &usage);
  constexpr long kKibPerSecond = 16 << 10;
  return 20 + usage.ru_maxrss / kKibPerSecond;
}

bool CollectAndSweep(const Allocator& allocator, const CallingThread& thread, size_t limit, ScanResult& result) {
  // A thread can be caught in a function that malloc has called, such as sbrk, with the heap half changed.
  constexpr int kAttempts = 3;
  // Asking what a fork leaves out makes the pause longer, so it waits until pages prove to be missing.
  bool copies_unforked = false;
  for (int failures = 0;; result.failure = {}) {
    if (Collection(allocator, limit, copies_unforked, result).Run(thread)) {
      if (result.totals.skipped_pages == 0 || copies_unforked) return true;
      copies_unforked = true;
      result.totals = {};
      result.leaks.clear();
    } else if (++failures == kAttempts || result.failure.cause() != Failure::Cause::kCorruptHeap) {
      break;
    }
  }
  if (result.failure.cause() != Failure::Cause::kOutOfMemory) return false;
  result.failure = {};
  return result.failure.Set(
      "There was not enough memory for the scan: %s. Raise the limit, or scan the process from outside while it runs, "
      "with `mdtool unreachable PID`.",
      LimitThatWasHit());
}

}  // namespace mdtool
