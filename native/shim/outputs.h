// What the shim writes when asked. All are called under a ScopedShimCall and never from a signal handler.
#pragma once

namespace mdtool {

enum class Occasion { kSignal, kExit };

void LogLeaks();
void WriteHeapDump(Occasion occasion);
void WriteTrace(Occasion occasion);
void LogAllocatorStats();

}  // namespace mdtool
