#include "shim/output/heap_records.h"

#include <algorithm>
#include <tuple>

namespace mdtool {

void SortLargestFirst(PrivateVector<LiveBlock>& blocks) {
  std::sort(blocks.begin(), blocks.end(), [](const LiveBlock& a, const LiveBlock& b) {
    return std::tie(b.size, a.stack, a.address) < std::tie(a.size, b.stack, b.address);
  });
}

ListFailure CollectHeapRecords(PrivateVector<HeapRecord>& records) {
  PrivateVector<LiveBlock> blocks;
  if (const ListFailure failure = CollectLiveBlocks(blocks)) return failure;
  SortLargestFirst(blocks);
  for (const LiveBlock& block : blocks) {
    // What libc allocated for the shim has no stack, and is not the program's memory.
    if (block.is_runtime_owned && block.stack == kNoStack) continue;
    if (!records.empty() && records.back().size == block.size && records.back().stack == block.stack) {
      ++records.back().count;
    } else {
      records.push_back({block.size, 1, block.stack});
    }
  }
  return records.failed() ? kOutOfMemory : nullptr;
}

size_t TotalBytes(const PrivateVector<HeapRecord>& records) {
  size_t total = 0;
  for (const HeapRecord& record : records) total += record.size * record.count;
  return total;
}

}  // namespace mdtool
