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
};

// Lists every live block as of one moment, by rising address. Other threads wait meanwhile. False if memory ran out.
bool CollectLiveBlocks(PrivateVector<LiveBlock>& blocks);

}  // namespace mdtool
