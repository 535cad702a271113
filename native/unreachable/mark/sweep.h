#pragma once

#include "unreachable/mark/block_index.h"
#include "unreachable/scan/allocator.h"
#include "unreachable/scan/leak_record.h"
#include "unreachable/scan/process_state.h"

namespace mdtool {

// Lists the blocks, marks, sweeps and folds. Call it only in a throw-away copy of the scanned process, with its memory
// at the same addresses: it takes over the fault signals, and makes unreadable pages readable.
bool Sweep(const ProcessState& process, const Allocator& allocator, size_t limit, ScanResult& result);

// Its first step, on the same terms, for another use of the blocks.
bool ListBlocks(const ProcessState& process, const Allocator& allocator, BlockIndex& blocks, Failure& failure);
// How many pages could not be read since, and were taken for zeros.
size_t PagesReplaced();

}  // namespace mdtool
