// What the shim writes when asked. All are called under a ScopedShimCall that is not nested.
#pragma once

#include "unreachable/threads/calling_thread.h"

namespace mdtool {

enum class Trigger { kSignal, kExit };

void LogLeaks();
void WriteHeapDump(Trigger trigger);
void WriteTrace(Trigger trigger);
void LogAllocatorStats();
void CheckUnreachable(Trigger trigger, const CallingThread& thread);

}  // namespace mdtool
