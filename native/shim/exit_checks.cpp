#include "shim/exit_checks.h"

#include <pthread.h>

#include "base/log.h"
#include "base/private_vector.h"
#include "shim/errors.h"
#include "shim/heap_pause.h"
#include "shim/live_map.h"
#include "shim/outputs.h"
#include "shim/quarantine.h"
#include "shim/requests.h"
#include "shim/thread_state.h"

namespace mdtool {
namespace {

// A block that is never freed is checked nowhere else.
void CheckLiveBlocks(const Context& context) {
  struct BadHeader {
    uintptr_t address;
    uint32_t tag;
  };
  PrivateVector<BadHeader> bad_headers;
  PrivateVector<Damage> damages;
  {
    const ScopedHeapPause pause;
    live_map.ForEach([&](uintptr_t address) {
      const Block block(address);
      if (!block.HasLiveTag()) {
        bad_headers.push_back({address, block.tag()});
        return;
      }
      for (const Pattern& guard : {Pattern::FrontGuard(block), Pattern::RearGuard(block)}) {
        if (guard.IsIntact()) continue;
        damages.push_back(Damage(block, guard));
        guard.Write();
      }
    });
  }
  for (const Damage& damage : damages) ReportDamage(damage, context);
  for (const BadHeader& header : bad_headers) ReportInvalidTag(header.address, header.tag, context);
}

}  // namespace

void RunExitChecks(const CallerFrame& caller) {
  const ScopedShimCall call;
  // The program called exit() from a signal handler that interrupted malloc. This thread may hold the allocator's lock.
  if (call.is_nested()) {
    LogWriter(Priority::kError).Line("Exit checks skipped: exit() was called from a signal handler inside malloc.");
    return;
  }
  pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, nullptr);
  ServePendingRequests();

  const Context context{"exit", nullptr, false};
  EmptyQuarantine(context);
  if (options.front_guard_bytes > 0 || options.rear_guard_bytes > 0 || options.leak_track) CheckLiveBlocks(context);
  if (options.leak_track) LogLeaks();
  if (options.check_unreachable_on_exit) CheckUnreachable(Occasion::kExit, caller);
  if (options.record_allocs_entries > 0 && options.record_allocs_on_exit) WriteTrace(Occasion::kExit);
  if (options.backtrace_frames > 0 && options.backtrace_dump_on_exit) WriteHeapDump(Occasion::kExit);
  if (options.log_allocator_stats_on_exit) LogAllocatorStats();
}

}  // namespace mdtool
