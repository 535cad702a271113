#pragma once

#include "unwind/stack.h"

namespace mdtool {

// All that the options ask for at a normal exit, in Android's order. Other threads may still be running.
void RunExitChecks(const CallerFrame& caller);

}  // namespace mdtool
