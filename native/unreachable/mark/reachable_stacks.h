// Who allocated what is still reachable.
#pragma once

#include "unreachable/mark/marker.h"
#include "unreachable/scan/allocator.h"

namespace mdtool {

// Call it after the marking, with the live and unreachable totals set. Leaves `totals.largest_reachable` empty where
// little is reachable, and where memory runs out: the leaks stand without it.
void FindLargestReachable(const BlockIndex& blocks, const Marker& marker, const Allocator& allocator,
                          ScanTotals& totals);

}  // namespace mdtool
