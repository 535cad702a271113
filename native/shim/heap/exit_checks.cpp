#include "shim/heap/exit_checks.h"

#include <optional>

#include "base/fact.h"
#include "base/process_kind.h"
#include "base/scoped_errno.h"
#include "shim/entry/blind_spots.h"
#include "shim/heap/heap_pause.h"
#include "shim/heap/live_map.h"
#include "shim/heap/protected_pages.h"
#include "shim/heap/quarantine.h"
#include "shim/heap/thread_state.h"
#include "shim/output/errors.h"
#include "shim/output/outputs.h"
#include "shim/output/process_facts.h"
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

}  // namespace

void CheckBlocks() {
  const ErrorContext context{"exit", nullptr, false};
  EmptyQuarantine(context);
  if (HasGuardsToCheck()) CheckLiveBlocks(context);
  LogRepeats();
}

void CheckBeforeExec() {
  if (CurrentProcessKind() != ProcessKind::kTracked || thread_state.is_in_shim) return;
  const ScopedErrnoRestore errno_restore;
  const ScopedShimCall call;
  if (fork_depth == 0) {
    LogBlindSpots();
    return CheckBlocks();
  }
  // The other blocks of a forked child are copies, which its parent goes on checking.
  if (HasGuardsToCheck()) CheckLiveBlocks({"exit", nullptr, false}, false);
  LogRepeats();
}

void LogExitChecksSkipped(const char* cause) {
  LogRepeats();
  LogLoss("exit-checks-skipped", cause);
}

void RunExitChecks(const CallingThread& thread, int wait_status, bool is_sure_to_end) {
  // These two may need a lock that another thread holds.
  ServeLastRequests();
  if (options.log_allocator_stats_on_exit) LogAllocatorStats();
  if (is_sure_to_end) StopOtherThreads();
  LogBlindSpots();
  CheckBlocks();
  if (options.leak_track) LogLeaks();
  if (options.check_unreachable_on_exit) CheckUnreachable(Trigger::kExit, thread);
  if (options.record_allocs_entries > 0 && options.record_allocs_on_exit) WriteTrace(Trigger::kExit);
  if (options.backtrace_frames > 0 && options.backtrace_dump_on_exit) WriteHeapDump(Trigger::kExit);
  if (!options.verbose) return;
  Fact fact("end");
  AddEnding(wait_status, fact);
  if (CurrentProcessKind() == ProcessKind::kTracked) AddTotals(fact);
}

}  // namespace mdtool
