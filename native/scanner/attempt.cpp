#include "scanner/attempt.h"

#include <unistd.h>

#include <cerrno>
#include <csignal>

#include "scanner/borrowed_code.h"
#include "scanner/heap/document.h"
#include "scanner/memory_copy.h"
#include "scanner/report.h"
#include "scanner/target_allocator.h"
#include "unreachable/mark/sweep.h"
#include "unreachable/threads/thread_pause.h"

namespace mdtool {
namespace {

class Attempt {
 public:
  Attempt(const ScanOrder& order, Progress& progress)
      : order_(order), progress_(progress), failure_(progress.failure), target_(order.pid), copy_(target_) {}

  void Run() {
    if (!target_.Open(failure_)) return;
    images_ = ListImages(target_);
    if (!FindTargetAllocator(target_, images_, allocator_, failure_)) return;
    if (!copy_.Prepare(failure_) || !TakeSnapshot()) {
      if (copy_.has_collided()) progress_.stage = Progress::Stage::kCollided;
      return;
    }
    progress_.stage = Progress::Stage::kSweeping;
    if (!SweepCopy()) return;
    progress_.stage = Progress::Stage::kPrinting;
    const Report report{target_, images_, process_.mappings, allocator_.interface, result_, pause_ns_ / 1000};
    if (order_.lists_holders ? WriteAll(STDOUT_FILENO, heap_document_.data(), heap_document_.size())
                             : PrintReport(report, order_.with_contents)) {
      progress_.stage = Progress::Stage::kDone;
    } else {
      failure_.Set("The result could not be written (%s). Check where standard output goes.", strerror(errno));
    }
  }

 private:
  bool TakeSnapshot() {
    constexpr uint64_t kPatienceSeconds = 3;
    for (const Deadline deadline(kPatienceSeconds); !deadline.HasPassed(); SleepMicroseconds(500)) {
      const uint64_t start_ns = MonotonicNanoseconds();
      ScopedThreadPause pause(order_.pid);
      const Deadline pause_deadline(kPatienceSeconds);
      if (!pause.Pause(0, pause_deadline, failure_) ||
          !pause.MoveOutOf(allocator_.code.data(), allocator_.code.size(), pause_deadline, failure_)) {
        return false;
      }
      if (allocator_.IsChanging(target_)) continue;
      if (!pause.AddThreadsTo(process_, failure_)) return false;
      if (process_.threads.empty()) return target_.FailForEnd(failure_);
      if (!target_.ReadMappings(process_.mappings, failure_) || !copy_.Take(process_.mappings, failure_)) return false;
      if (order_.lists_holders) status_ = TextOfFile(target_.ProcPath("status"));
      // A thread that is let go may take the scanner's processor, so the end of Resume would be too late a measure.
      pause_ns_ = MonotonicNanoseconds() - start_ns;
      return true;
    }
    return failure_.Set(
        "A thread of process %d stayed inside the allocator. If it is stopped, continue it; then try again.",
        order_.pid);
  }

  // Sweep sets its own fault handler, so ours goes on top of it in the first call that Sweep makes to the allocator.
  Allocator FetchingAllocator() const {
    static const Attempt* current;
    current = this;
    Allocator allocator = allocator_.interface;
    if (allocator.prepare != nullptr) {
      allocator.prepare = [](const ProcessState& process, Failure& failure) {
        current->copy_.FetchFilePagesOnDemand(process.mappings);
        return current->allocator_.interface.prepare(process, failure);
      };
    } else {
      allocator.iterate = [](uintptr_t base, size_t size, BlockCallback callback, void* argument) {
        current->copy_.FetchFilePagesOnDemand(current->process_.mappings);
        current->progress_.is_in_borrowed_code = true;
        const int status = current->allocator_.interface.iterate(base, size, callback, argument);
        current->progress_.is_in_borrowed_code = false;
        return status;
      };
    }
    return allocator;
  }

  bool SweepCopy() {
    constexpr size_t kBytesPerSecond = 16 << 20;
    sigset_t alarm_only;
    sigemptyset(&alarm_only);
    sigaddset(&alarm_only, SIGALRM);
    signal(SIGALRM, SIG_DFL);
    sigprocmask(SIG_UNBLOCK, &alarm_only, nullptr);
    alarm(order_.timeout_seconds != 0 ? order_.timeout_seconds : 20 + copy_.bytes() / kBytesPerSecond);

    BorrowThread(process_.threads[0].thread_pointer);
    const Allocator allocator = FetchingAllocator();
    if (order_.lists_holders) {
      const Snapshot snapshot{target_,         images_, process_,         allocator,
                              copy_.written(), status_, pause_ns_ / 1000, copy_.skipped_pages()};
      heap_document_ = DescribeHeap(snapshot, order_.symbol_files, order_.with_contents, result_.failure);
    }
    const bool is_swept =
        order_.lists_holders ? !heap_document_.empty() : Sweep(process_, allocator, order_.limit, result_);
    alarm(0);
    result_.totals.skipped_pages += copy_.skipped_pages();
    failure_ = result_.failure;
    return is_swept;
  }

  const ScanOrder& order_;
  Progress& progress_;
  Failure& failure_;
  Target target_;
  std::vector<RemoteImage> images_;
  TargetAllocator allocator_;
  MemoryCopy copy_;
  ProcessState process_;
  uint64_t pause_ns_ = 0;
  std::string status_;
  ScanResult result_;
  std::string heap_document_;
};

}  // namespace

// NOLINTNEXTLINE(clang-analyzer-core.StackAddressEscape): each attempt has a process of its own.
void AttemptScan(const ScanOrder& order, Progress& progress) { Attempt(order, progress).Run(); }

}  // namespace mdtool
