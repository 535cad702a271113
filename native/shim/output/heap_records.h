#pragma once

#include "base/private_vector.h"
#include "shim/heap/live_blocks.h"

namespace mdtool {

// Blocks alike in size and stack become neighbours.
void SortLargestFirst(PrivateVector<LiveBlock>& blocks);

// The live blocks of one size and one stack.
struct HeapRecord {
  size_t size;
  size_t count;
  StackId stack;
};

// By falling size.
ListFailure CollectHeapRecords(PrivateVector<HeapRecord>& records);

size_t TotalBytes(const PrivateVector<HeapRecord>& records);

}  // namespace mdtool
