#include "shim/heap/exit_checks.h"

#include <fcntl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include <optional>

#include "base/exported_functions.h"
#include "base/hidden_child.h"
#include "base/log.h"
#include "base/scoped_errno.h"
#include "shim/entry/shim.h"
#include "shim/guard_pages/sampler.h"
#include "shim/heap/deallocation.h"
#include "shim/heap/heap_pause.h"
#include "shim/heap/live_map.h"
#include "shim/heap/protected_pages.h"
#include "shim/heap/quarantine.h"
#include "shim/heap/thread_state.h"
#include "shim/output/errors.h"
#include "shim/output/outputs.h"
#include "shim/output/repeats.h"
#include "shim/signals/other_threads.h"
#include "shim/signals/requests.h"

namespace mdtool {
namespace {

// What is wrong with one block, copied out of it.
struct Faults {
  uintptr_t address = 0;
  std::optional<uint32_t> bad_tag;
  std::optional<Damage> front, rear;
};

bool TakeDamage(Block block, const Pattern& guard, std::optional<Damage>& damage) {
  if (guard.IsIntact()) return false;
  damage.emplace(block, guard);
  // Another thread may yet free the block, and would report it again.
  const auto start = reinterpret_cast<uintptr_t>(guard.start);
  if (!MayBeProtected({start, start + guard.length})) guard.Write();
  return true;
}

bool FindFaults(Block block, bool with_inherited, PresentPages& pages, Faults& faults) {
  const auto is_left_out = [&] { return !with_inherited && block.is_inherited(); };
  // A guarded block's header is not on its page, which would take a system call to probe.
  if ((block.slot() != nullptr && is_left_out()) || !pages.Hold(block.front())) return false;
  const ScopedReadable front(block.front());
  if (is_left_out()) return false;
  if (!block.HasLiveTag()) {
    faults.bad_tag = block.tag();
    return true;
  }
  const bool is_front_damaged = TakeDamage(block, Pattern::FrontGuard(block), faults.front);
  if (!pages.Hold(block.rear())) return is_front_damaged;
  const ScopedReadable rear(block.rear());
  return TakeDamage(block, Pattern::RearGuard(block), faults.rear) || is_front_damaged;
}

bool HasGuardsToCheck() {
  return options.front_guard_bytes > 0 || options.rear_guard_bytes > 0 || options.leak_track ||
         options.has_guard_pages();
}

// A block that is never freed is checked nowhere else. Reports take locks, so each is made outside the pause. They are
// not gathered first, since there may be no memory for a list.
void CheckLiveBlocks(const ErrorContext& context, bool with_inherited = true) {
  PresentPages pages;
  for (uint64_t from = 0;;) {
    Faults faults;
    {
      const ScopedHeapPause pause;
      if (!pause.holds()) return LogExitChecksSkipped(kPauseFailure);
      while ((faults.address = live_map.FirstFrom(from)) != 0) {
        from = uint64_t{faults.address} + 1;
        if (FindFaults(Block(faults.address), with_inherited, pages, faults)) break;
      }
    }
    if (faults.address == 0) return;
    if (faults.bad_tag) ReportInvalidTag(faults.address, *faults.bad_tag, context);
    if (faults.front) ReportDamage(*faults.front, context);
    if (faults.rear) ReportDamage(*faults.rear, context);
  }
}

// True if a block from `allocate` is one of ours, perhaps with a header of the wrapper's. It is tried in a copy of the
// process, so that the program does not notice.
bool OnlyWrapsOurs(void* (*allocate)(size_t)) {
  constexpr size_t kBytes = 173, kMostOverhead = 512;
  constexpr int kWraps = 42;
  auto probe = [&] {
    IsolateCopy();
    // A wrapper may print.
    for (int stream = 0; stream <= STDERR_FILENO; ++stream) open("/dev/null", O_RDWR);
    const auto address = reinterpret_cast<uintptr_t>(allocate(kBytes));
    for (uintptr_t start = live_map.FirstFrom(address - kMostOverhead); start != 0 && start <= address;
         start = live_map.FirstFrom(uint64_t{start} + 1)) {
      const size_t size = Block(start).size();
      if (address + kBytes <= start + size && size <= kBytes + kMostOverhead) syscall(SYS_exit_group, kWraps);
    }
  };
  HiddenChild copy;
  return copy.Start(0, probe) && copy.Wait(Deadline(2)) && WIFEXITED(copy.status()) &&
         WEXITSTATUS(copy.status()) == kWraps;
}

void WarnOfOwnMalloc() {
  const Definition first = FirstDefinition("malloc");
  if (first.module == OwnModule() || OnlyWrapsOurs(reinterpret_cast<void* (*)(size_t)>(first.function()))) return;
  const char* name = *first.module->l_name == '\0' ? ProgramName() : first.module->l_name;
  LogWriter(Priority::kError).Line("Unable to check a program with its own malloc: %s", name);
}

}  // namespace

void CheckBlocks() {
  const ErrorContext context{"exit", nullptr, false};
  EmptyQuarantine(context);
  if (HasGuardsToCheck()) CheckLiveBlocks(context);
  LogRepeats();
  LogGuardCoverage();
}

void CheckBeforeExec() {
  if (!IsKnownProcess() || thread_state.is_in_shim) return;
  const ScopedErrnoRestore errno_restore;
  const ScopedShimCall call;
  if (fork_depth == 0) return CheckBlocks();
  // The other blocks of a forked child are copies, which its parent goes on checking.
  if (HasGuardsToCheck()) CheckLiveBlocks({"exit", nullptr, false}, false);
  LogRepeats();
}

void LogExitChecksSkipped(const char* cause) {
  LogRepeats();
  LogWriter(Priority::kError).Line("Exit checks skipped: %s.", cause);
}

void RunExitChecks(const CallingThread& thread, bool is_sure_to_end) {
  // These two may need a lock that another thread holds.
  ServeLastRequests();
  if (options.log_allocator_stats_on_exit) LogAllocatorStats();
  if (is_sure_to_end) StopOtherThreads();
  WarnOfOwnMalloc();
  LogIfNoneWereVerified();
  CheckBlocks();
  if (options.leak_track) LogLeaks();
  if (options.check_unreachable_on_exit) CheckUnreachable(Trigger::kExit, thread);
  if (options.record_allocs_entries > 0 && options.record_allocs_on_exit) WriteTrace(Trigger::kExit);
  if (options.backtrace_frames > 0 && options.backtrace_dump_on_exit) WriteHeapDump(Trigger::kExit);
  if (options.verbose) LogWriter(Priority::kInfo).Line("Exit checks are done.");
}

}  // namespace mdtool
