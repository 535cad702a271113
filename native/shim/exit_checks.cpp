#include "shim/exit_checks.h"

#include <optional>

#include "base/log.h"
#include "shim/errors.h"
#include "shim/heap_pause.h"
#include "shim/live_map.h"
#include "shim/outputs.h"
#include "shim/protected_pages.h"
#include "shim/quarantine.h"
#include "shim/requests.h"
#include "shim/thread_state.h"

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

bool FindFaults(Block block, Faults& faults) {
  const ScopedReadable front(block.front());
  if (!block.HasLiveTag()) {
    faults.bad_tag = block.tag();
    return true;
  }
  const ScopedReadable rear(block.rear());
  const bool is_front_damaged = TakeDamage(block, Pattern::FrontGuard(block), faults.front);
  return TakeDamage(block, Pattern::RearGuard(block), faults.rear) || is_front_damaged;
}

// A block that is never freed is checked nowhere else. Reports take locks, so each is made outside the pause. They are
// not gathered first, since there may be no memory for a list.
void CheckLiveBlocks(const Context& context) {
  for (uint64_t from = 0;;) {
    Faults faults;
    {
      const ScopedHeapPause pause;
      if (!pause.holds()) return LogExitChecksSkipped(kPauseFailure);
      while ((faults.address = live_map.FirstFrom(from)) != 0) {
        from = uint64_t{faults.address} + 1;
        if (FindFaults(Block(faults.address), faults)) break;
      }
    }
    if (faults.address == 0) return;
    if (faults.bad_tag) ReportInvalidTag(faults.address, *faults.bad_tag, context);
    if (faults.front) ReportDamage(*faults.front, context);
    if (faults.rear) ReportDamage(*faults.rear, context);
  }
}

}  // namespace

void LogExitChecksSkipped(const char* cause) { LogWriter(Priority::kError).Line("Exit checks skipped: %s.", cause); }

void RunExitChecks(const CallingThread& thread) {
  ServePendingRequests();
  const Context context{"exit", nullptr, false};
  EmptyQuarantine(context);
  if (options.front_guard_bytes > 0 || options.rear_guard_bytes > 0 || options.leak_track) CheckLiveBlocks(context);
  if (options.leak_track) LogLeaks();
  if (options.check_unreachable_on_exit) CheckUnreachable(Occasion::kExit, thread);
  if (options.record_allocs_entries > 0 && options.record_allocs_on_exit) WriteTrace(Occasion::kExit);
  if (options.backtrace_frames > 0 && options.backtrace_dump_on_exit) WriteHeapDump(Occasion::kExit);
  if (options.log_allocator_stats_on_exit) LogAllocatorStats();
}

}  // namespace mdtool
