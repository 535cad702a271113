#include "shim/live_blocks.h"

#include "shim/block.h"
#include "shim/heap_pause.h"
#include "shim/live_map.h"

namespace mdtool {

bool CollectLiveBlocks(PrivateVector<LiveBlock>& blocks) {
  const ScopedHeapPause pause;
  live_map.ForEach([&](uintptr_t address) {
    const Block block(address);
    // A block whose header was overwritten has no known size. It is reported as an error, when freed or at exit.
    if (block.HasLiveTag()) blocks.push_back({address, block.size(), block.stack(), block.owner() != Owner::kProgram});
  });
  return !blocks.failed();
}

}  // namespace mdtool
