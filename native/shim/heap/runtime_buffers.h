// glibc and libstdc++ keep some blocks for the life of the process: stdio's buffers, locales, time zones, the exception
// pool. Each has a function that frees them, but nothing may use the library afterwards, and other threads still can.
// So those functions run in a throwaway copy of the process, which tells what they freed.
#pragma once

#include "shim/heap/live_blocks.h"

namespace mdtool {

// The live blocks, less those of the runtime and of a fork's parent. Call it under a ScopedShimCall.
ListFailure CollectProgramBlocks(PrivateVector<LiveBlock>& blocks);

}  // namespace mdtool
