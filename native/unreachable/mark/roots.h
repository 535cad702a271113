// The roots are the registers and every page that the process has written, less the heap, dead stack frames, cached
// stacks, the allocator's own state and mdtool's. So data, bss, thread-local storage, thread descriptors and the
// program's own mappings need no rule each.
#pragma once

#include "unreachable/mark/marker.h"
#include "unreachable/scan/allocator.h"
#include "unreachable/scan/process_state.h"

namespace mdtool {

// What the search for roots finds out besides.
struct RootLayout {
  PrivateVector<AddressRange> allocator_memory;  // By rising start. Ranges may overlap.
  PrivateVector<AddressRange> stacks;            // Of threads other than the first, also of ended ones.
  PrivateVector<BlockId> blocks_in_hand;         // Held only by the address of their header, inside the allocator.
  PrivateVector<BlockId> cached_blocks;          // Kept by glibc, though what they point to is an ended thread's.
  size_t skipped_pages = 0;                      // That this copy of the process lacks.
};

// Calls back with each range of words that are roots, the registers first. False if memory ran out.
bool FindRoots(const ProcessState& process, const Allocator& allocator, const BlockIndex& blocks, RootLayout& layout,
               void (*callback)(AddressRange words, void* argument), void* argument);

// Paints all that the roots lead to as reachable. Adds the skipped pages to the totals. False if memory ran out.
bool MarkFromRoots(const ProcessState& process, const Allocator& allocator, const BlockIndex& blocks, Marker& marker,
                   ScanTotals& totals);

}  // namespace mdtool
