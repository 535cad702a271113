#pragma once

#include "unwind/stack.h"

namespace mdtool {

// Before `exec`: reports each of the words that lies in a freed block, and lets the kernel read it.
void CheckWordsForKernel(char* const* words, const CallerFrame& caller);

}  // namespace mdtool
