// The live set, for those who report it.
#pragma once

#include "base/private_vector.h"
#include "unwind/stack.h"

namespace mdtool {

struct LiveBlock {
  uintptr_t address;
  size_t size;  // As requested; 1 for a request of 0.
  StackId stack;
  bool is_runtime_owned;  // Allocated by the dynamic loader, or by libc on the shim's behalf.
  bool is_inherited;      // From before a fork.
};

// Why there is no list, in words for the log. Null if there is one.
using ListFailure = const char*;
inline constexpr char kOutOfMemory[] = "out of memory";

// Lists every live block as of one moment, by rising address. Other threads wait meanwhile.
ListFailure CollectLiveBlocks(PrivateVector<LiveBlock>& blocks);

}  // namespace mdtool
