// What the shim writes when asked. All are called under a ScopedShimCall and never from a signal handler.
#pragma once

#include "unwind/stack.h"

namespace mdtool {

enum class Occasion { kSignal, kExit };

void LogLeaks();
void WriteHeapDump(Occasion occasion);
void WriteTrace(Occasion occasion);
void LogAllocatorStats();

// `caller` is where the live part of this thread's stack begins.
void CheckUnreachable(Occasion occasion, const CallerFrame& caller);

}  // namespace mdtool
