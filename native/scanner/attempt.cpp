#include "scanner/attempt.h"

#include <sched.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <atomic>
#include <cerrno>
#include <csignal>

#include "base/hidden_child.h"
#include "scanner/borrowed_code.h"
#include "scanner/document.h"
#include "scanner/memory_copy.h"
#include "scanner/target_allocator.h"
#include "unreachable/mark/sweep.h"
#include "unreachable/scan/collector.h"

namespace mdtool {
namespace {

constexpr uint64_t kPatienceSeconds = 3;
// In effect for ever, since to give up would leave the transfer short.
constexpr uint64_t kTransferSeconds = 1'000'000'000;

class Attempt {
 public:
  Attempt(const ScanOrder& order, Progress& progress)
      : order_(order), progress_(progress), failure_(progress.failure), target_(order.pid), copy_(target_) {}

  // The tracer shares this memory, and must not keep a copy of the process in it.
  ~Attempt() {
    if (!is_tracer_left_) return;
    for (const AddressRange& run : copy_.written())
      madvise(reinterpret_cast<void*>(run.begin), run.size(), MADV_DONTNEED);
  }

  void Run() {
    if (!target_.Open(failure_)) return;
    images_ = ListImages(target_);
    if (!FindTargetAllocator(target_, images_, allocator_, failure_)) return;
    if (!copy_.Prepare(failure_) || !TakeSnapshot()) {
      if (copy_.has_collided()) progress_.stage = Progress::Stage::kCollided;
      return;
    }
    progress_.stage = Progress::Stage::kSweeping;
    const Allocator allocator = FetchingAllocator();
    const Snapshot snapshot{target_, images_, process_,         allocator,
                            copy_,   status_, pause_ns_ / 1000, sleepers_.unstopped};
    Document json(snapshot);
    ScanResult result;
    StartSweepTimer();
    BorrowThread(process_);
    const bool is_swept = order_.lists_holders
                              ? WriteHeap(snapshot, order_.symbol_files, order_.with_contents, json, result.failure)
                              : Sweep(process_, allocator, order_.limit, result);
    alarm(0);
    failure_ = result.failure;
    if (!is_swept) return;
    progress_.stage = Progress::Stage::kPrinting;
    if (!order_.lists_holders) WriteLeaks(snapshot, result, order_.with_contents, json);
    if (json.Finish()) {
      progress_.stage = Progress::Stage::kDone;
    } else {
      failure_.Set("The result could not be written (%s). Check where standard output goes.", strerror(errno));
    }
  }

 private:
  bool TakeSnapshot() {
    for (Deadline deadline(kPatienceSeconds); !deadline.HasPassed(); SleepMicroseconds(500)) {
      if (!TrySnapshot()) {
        if (is_tracer_left_ || copy_.has_collided() || !IsPausedByScanner(order_.pid)) return false;
        failure_ = {};
        continue;
      }
      if (is_taken_ && (sleepers_.AcceptCopy() || is_tracer_left_)) return true;
      if (is_taken_) deadline = Deadline(kPatienceSeconds);
    }
    if (IsPausedByScanner(order_.pid))
      return failure_.Set("Another scan is tracing process %d. Try again later.", order_.pid);
    return failure_.Set(
        "A thread of process %d stayed inside the allocator. If it is stopped, continue it; then try again.",
        order_.pid);
  }

  bool TrySnapshot() {
    // This process is a bare clone, so only its parent has been set up by libc.
    const pid_t own_thread = getppid();
    HiddenChild tracer;
    auto trace = [&] {
      // Whatever becomes of the scanner, the threads' calls must be left whole.
      prctl(PR_SET_PDEATHSIG, 0);
      setpgid(0, 0);
      for (int stream = 0; stream <= STDERR_FILENO; ++stream) close(stream);
      ScopedThreadPause pause({order_.pid, own_thread, &sleepers_, kTransferSeconds});
      is_taken_ = CopyDuring(pause);
      is_pause_over_ = true;
    };
    is_pause_over_ = false;
    if (!tracer.Start(CLONE_VM, trace)) return FailToClone(failure_);
    // A transfer whose peer has stalled can take for ever. The tracer sees it through, and the scan does not wait.
    for (bool was_over = false; !tracer.Wait(Deadline(1)); was_over = is_pause_over_) {
      if (!was_over) continue;
      tracer.LeaveRunning();
      is_tracer_left_ = true;
      return !failure_.happened();
    }
    const int status = tracer.status();
    if (!WIFSIGNALED(status)) return !failure_.happened();
    return FailForSignal(WTERMSIG(status), failure_);
  }

  // False with no failure at a bad moment.
  bool CopyDuring(ScopedThreadPause& pause) {
    const uint64_t start_ns = MonotonicNanoseconds();
    const Deadline deadline(kPatienceSeconds);
    const auto is_in_allocator = [&](const ThreadPosition& thread) {
      return std::any_of(allocator_.code.begin(), allocator_.code.end(),
                         [&](const AddressRange& code) { return code.Contains(thread.pc); });
    };
    if (!pause.Pause(deadline, failure_) || !pause.MoveOn(is_in_allocator, deadline, failure_)) return false;
    if (allocator_.IsChanging(target_)) return false;
    process_.threads.clear();
    process_.registers.clear();
    if (!pause.AddThreadsTo(process_, failure_)) return false;
    if (process_.threads.empty()) return target_.FailForEnd(failure_);
    if (!target_.ReadMappings(process_.mappings, failure_) || !copy_.Take(process_.mappings, failure_)) return false;
    if (order_.lists_holders) status_ = TextOfFile(target_.ProcPath("status"));
    pause.NoteSleepers();
    // A thread that is let go may take the scanner's processor, so the end of the pause would be too late a measure.
    pause_ns_ = MonotonicNanoseconds() - start_ns;
    return true;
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

  void StartSweepTimer() const {
    constexpr size_t kBytesPerSecond = 16 << 20;
    sigset_t alarm_only;
    sigemptyset(&alarm_only);
    sigaddset(&alarm_only, SIGALRM);
    signal(SIGALRM, SIG_DFL);
    sigprocmask(SIG_UNBLOCK, &alarm_only, nullptr);
    alarm(order_.timeout_seconds != 0 ? order_.timeout_seconds : 20 + copy_.bytes() / kBytesPerSecond);
  }

  const ScanOrder& order_;
  Progress& progress_;
  Failure& failure_;
  Target target_;
  std::vector<RemoteImage> images_;
  TargetAllocator allocator_;
  MemoryCopy copy_;
  ProcessState process_;
  Sleepers sleepers_;
  bool is_taken_ = false;
  std::atomic<bool> is_pause_over_{false};
  bool is_tracer_left_ = false;
  uint64_t pause_ns_ = 0;
  std::string status_;
};

}  // namespace

bool FailForSignal(int signal_number, Failure& failure) {
  return failure.Set("The scanner died of signal %d. Check that no sandbox or limit hinders it.", signal_number);
}

// NOLINTNEXTLINE(clang-analyzer-core.StackAddressEscape): each attempt has a process of its own.
void AttemptScan(const ScanOrder& order, Progress& progress) { Attempt(order, progress).Run(); }

}  // namespace mdtool
