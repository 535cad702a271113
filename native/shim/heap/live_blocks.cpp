#include "shim/heap/live_blocks.h"

#include "shim/heap/block.h"
#include "shim/heap/heap_pause.h"
#include "shim/heap/live_map.h"
#include "shim/heap/protected_pages.h"

namespace mdtool {

ListFailure CollectLiveBlocks(PrivateVector<LiveBlock>& blocks) {
  const ScopedHeapPause pause;
  if (!pause.holds()) return kPauseFailure;
  PresentPages pages;
  live_map.ForEach([&](uintptr_t address) {
    const Block block(address);
    if (!pages.Hold(block.front())) return;
    const ScopedReadable front(block.front());
    // A block whose header was overwritten has no known size. It is reported as an error, when freed or at exit.
    if (!block.HasLiveTag()) return;
    blocks.push_back({address, block.size(), block.stack(), !block.is_programs(), block.is_inherited()});
  });
  return blocks.failed() ? kOutOfMemory : nullptr;
}

}  // namespace mdtool
