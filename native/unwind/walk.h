// The two ways to walk the calling thread's stack.
#pragma once

#include "unwind/stack.h"

namespace mdtool {

struct Walk {
  size_t depth;
  uint64_t hash;
};

// Both fill `pcs`, which has room for `max_frames`, at least 1.
// A depth of 0 means that the stack has a frame that takes libgcc.
Walk WalkWithCachedRules(const CallerFrame& caller, uintptr_t* pcs, size_t max_frames);
Walk WalkWithLibgcc(const CallerFrame& caller, uintptr_t* pcs, size_t max_frames);

}  // namespace mdtool
