#include "unreachable/scan/collection.h"

#include <fcntl.h>
#include <sched.h>
#include <sys/prctl.h>
#include <sys/resource.h>

#include <algorithm>
#include <cerrno>
#include <cstdlib>
#include <utility>

#include "base/files.h"
#include "base/hidden_child.h"
#include "unreachable/mark/sweep.h"
#include "unreachable/scan/collector.h"
#include "unreachable/scan/result_pipe.h"
#include "unreachable/scan/unforked_memory.h"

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

class Collection {
 public:
  Collection(const Allocator& allocator, size_t limit, bool copies_unforked, Sleepers& sleepers, ScanResult& result)
      : allocator_(allocator),
        limit_(limit),
        copies_unforked_(copies_unforked),
        sleepers_(sleepers),
        result_(result),
        failure_(result.failure) {}

  bool Run(const CallingThread& thread) {
    AddCallingThread(thread, process_);
    if (process_.registers.empty() && !process_.registers.failed()) {
      return failure_.Set("The caller's registers could not be found by unwinding.");
    }
    if (const ProcessState* parked = ParkedThreads()) {
      for (const ThreadPosition& each : parked->threads) process_.threads.push_back(each);
      for (const uintptr_t word : parked->registers) process_.registers.push_back(word);
    }
    if (process_.registers.failed() || process_.threads.failed()) return failure_.SetOutOfMemory();
    const bool is_started = StartSweeper();
    const File pipe(pipe_[0]);
    if (is_started && !sleepers_.AcceptCopy()) return failure_.Because(Failure::Cause::kThreadRan).Set("A thread ran.");
    return is_started && AwaitResult();
  }

 private:
  bool StartSweeper() {
    // A handler that ran now could move a pointer to where the copy does not see it.
    const ScopedBlockedSignals blocked;
    const ScopedDumpable dumpable;
    sleepers_.unstopped = {};
    bool is_disabled = allocator_.disable != nullptr;
    const auto enable = [&] {
      if (std::exchange(is_disabled, false)) allocator_.enable();
    };
    const auto collect = [&](ScopedThreadPause& pause, const Deadline& deadline) {
      const auto is_in_allocator = [&](const ThreadPosition& each) { return allocator_.code.Contains(each.pc); };
      // The sweeper becomes the program's child, so that the caller can end it and nobody else inherits it.
      if ((is_disabled || pause.MoveOn(is_in_allocator, deadline, failure_)) &&
          pause.AddThreadsTo(process_, failure_) && ForkSweeper(CLONE_PARENT)) {
        pause.NoteSleepers();
      }
      // Here, since the rest of a transfer may wait for a thread that allocates.
      enable();
    };
    if (is_disabled) allocator_.disable();
    const bool is_started =
        HasOtherThreads() ? RunCollector(&sleepers_, timeout_seconds_, failure_, collect) : ForkSweeper(0);
    enable();
    return is_started;
  }

  // No other thread runs, so none can inherit the pipe's writing end and keep it open.
  bool ForkSweeper(int clone_flags) {
    if (!process_.mappings.ReadOwn(ThreadFile(copies_unforked_ ? "smaps" : "maps").path)) {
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
    return sweeper_.Start(clone_flags, sweep) || FailToClone(failure_);
  }

  bool AwaitResult() {
    const Deadline deadline(timeout_seconds_);
    if (ReceiveResult(pipe_[0], deadline, result_)) {
      result_.totals.unstopped = sleepers_.unstopped;
      return !failure_.happened();
    }
    return sweeper_.Wait(deadline) ? FailForDeath("sweeper", sweeper_.status(), failure_)
                                   : FailForTime("sweeper", timeout_seconds_, failure_);
  }

  bool FailForDescriptors() { return failure_.Set("No descriptor is left for a pipe. Raise `ulimit -n`."); }

  bool FailToReadMappings() {
    if (errno == ENOMEM) return failure_.SetOutOfMemory();
    return errno == EMFILE ? FailForDescriptors() : failure_.Set("/proc/self/maps cannot be read. Mount /proc.");
  }

  const Allocator& allocator_;
  const size_t limit_;
  const bool copies_unforked_;
  Sleepers& sleepers_;
  ScanResult& result_;
  Failure& failure_;
  const uint64_t timeout_seconds_ = ScanTimeoutSeconds();
  ProcessState process_;
  HiddenChild sweeper_;
  int pipe_[2] = {-1, -1};
};

}  // namespace

uint64_t ScanTimeoutSeconds() {
  const char* setting = getenv("MDTOOL_SCAN_TIMEOUT");
  const long seconds = setting == nullptr ? 0 : strtol(setting, nullptr, 10);
  if (seconds > 0) return seconds;
  rusage usage{};
  getrusage(RUSAGE_SELF, &usage);
  constexpr long kKibPerSecond = 16 << 10;
  return 20 + usage.ru_maxrss / kKibPerSecond;
}

bool CollectAndSweep(const Allocator& allocator, const CallingThread& thread, size_t limit, bool confirms_leaks,
                     ScanResult& result) {
  // A thread can be caught in a function that malloc has called, such as sbrk, with the heap half changed.
  constexpr int kAttempts = 3;
  // Asking what a fork leaves out makes the pause longer, so it waits until pages prove to be missing.
  bool copies_unforked = false;
  Sleepers sleepers;
  for (int failures = 0;; result.failure = {}) {
    if (Collection(allocator, limit, copies_unforked, sleepers, result).Run(thread)) {
      const ScanTotals& totals = result.totals;
      const bool lacks_pages = totals.skipped_pages > 0 && !std::exchange(copies_unforked, true);
      const bool lacks_registers = confirms_leaks && totals.unreachable.blocks > 0 && totals.unstopped.asleep > 0 &&
                                   !std::exchange(sleepers.stops_timed_waits, true);
      if (!lacks_pages && !lacks_registers) return true;
      result.totals = {};
      result.leaks.clear();
    } else if (result.failure.cause() == Failure::Cause::kThreadRan) {
      continue;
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
