#pragma once

#include "unreachable/mark/marker.h"
#include "unreachable/scan/allocator.h"

namespace mdtool {

// Turns the blocks that `marker` left unvisited into leaks: a list, a tree or a cycle is one leak at its head, and
// heads from one stack are one leak. Keeps the `limit` largest. False if memory ran out.
bool FoldLeaks(const BlockIndex& blocks, Marker& marker, const Allocator& allocator, size_t limit,
               PrivateVector<LeakRecord>& leaks);

}  // namespace mdtool
