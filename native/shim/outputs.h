// What the shim writes when asked. All are called under a ScopedShimCall that is not nested.
#pragma once

#include "unreachable/calling_thread.h"

namespace mdtool {

enum class Occasion { kSignal, kExit };

void LogLeaks();
void WriteHeapDump(Occasion occasion);
void WriteTrace(Occasion occasion);
void LogAllocatorStats();
void CheckUnreachable(Occasion occasion, const CallingThread& thread);

}  // namespace mdtool
