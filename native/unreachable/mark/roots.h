// The roots are the registers and every page that the process has written, less the heap, dead stack frames, cached
// stacks, the allocator's own state and mdtool's. So data, bss, thread-local storage, thread descriptors and the
// program's own mappings need no rule each.
#pragma once

#include "unreachable/mark/marker.h"
#include "unreachable/scan/allocator.h"
#include "unreachable/scan/process_state.h"

namespace mdtool {

// Paints all that the roots lead to as reachable. Adds the pages that this copy of the process lacks to the totals.
// False if memory ran out.
bool MarkFromRoots(const ProcessState& process, const Allocator& allocator, const BlockIndex& blocks, Marker& marker,
                   ScanTotals& totals);

}  // namespace mdtool
