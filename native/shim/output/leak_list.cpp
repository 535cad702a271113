// leak_track's list.
#include <cinttypes>

#include "base/fact.h"
#include "shim/heap/runtime_buffers.h"
#include "shim/options/options.h"
#include "shim/output/heap_records.h"
#include "shim/output/outputs.h"
#include "symbols/frame_text.h"

namespace mdtool {

void LogLeaks() {
  LogWriter log(Priority::kError);
  PrivateVector<LiveBlock> leaks;
  if (const ListFailure failure = CollectProgramBlocks(leaks)) return LogLoss("leak-list-failed", failure);
  SortLargestFirst(leaks);
  for (size_t number = 1; number <= leaks.size(); ++number) {
    const LiveBlock& leak = leaks[number - 1];
    log.Line("+++ %s leaked block of size %zu at 0x%" PRIxPTR " (leak %zu of %zu)", ProgramName(), leak.size,
             leak.address, number, leaks.size());
    if (StackOf(leak.stack).depth > 0) {
      log.Line("Backtrace at time of allocation:");
      LogStack(leak.stack, options.unwinder(), log);
    }
    constexpr size_t kLeaksPerWrite = 32;
    if (number % kLeaksPerWrite == 0) log.Flush();
  }
  if (options.verbose) Fact("leak-list", &log).Number("blocks", leaks.size());
}

}  // namespace mdtool
