#pragma once

#include "unreachable/scan/allocator.h"
#include "unreachable/scan/leak_record.h"
#include "unreachable/scan/process_state.h"

namespace mdtool {

// Lists the blocks, marks, sweeps and folds. Call it only in a throw-away copy of the scanned process, with its memory
// at the same addresses: it takes over the fault signals, and makes unreadable pages readable.
bool Sweep(const ProcessState& process, const Allocator& allocator, size_t limit, ScanResult& result);

}  // namespace mdtool
