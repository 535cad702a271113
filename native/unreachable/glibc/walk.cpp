#include "unreachable/glibc/walk.h"

#include <algorithm>
#include <cinttypes>

#include "unreachable/glibc/heap.h"

namespace mdtool::glibc {

const Segment* Walk::SegmentAround(uintptr_t address) const {
  const Segment* found = std::partition_point(segments.begin(), segments.end(),
                                              [&](const Segment& each) { return each.range.end <= address; });
  return found != segments.end() && found->range.Contains(address) ? found : nullptr;
}

Block* Walk::BlockAt(uintptr_t address) const {
  const Segment* segment = SegmentAround(address);
  if (segment == nullptr) return nullptr;
  Block* end = blocks.begin() + segment->end_block;
  Block* found = std::partition_point(blocks.begin() + segment->first_block, end,
                                      [&](const Block& each) { return each.address < address; });
  return found != end && found->address == address && found->usable_bytes != 0 ? found : nullptr;
}

void Walk::SortSegments() {
  std::sort(segments.begin(), segments.end(),
            [](const Segment& a, const Segment& b) { return a.range.begin < b.range.begin; });
}

bool Walk::IsAnonymous(AddressRange range) const {
  for (uintptr_t address = range.begin; address < range.end;) {
    const Mapping* mapping = process.mappings.Find(address);
    if (mapping == nullptr || mapping->has_file) return false;
    address = mapping->range.end;
  }
  return range.begin < range.end;
}

bool Walk::Refuse(const char* problem, uintptr_t address) const {
  return failure.Because(Failure::Cause::kCorruptHeap)
      .Set("Corrupt heap, or an unknown layout of glibc's: %s at 0x%" PRIxPTR
           ". Run the program with `mdtool run`, which needs no layout and finds what overwrites the heap.",
           problem, address);
}

}  // namespace mdtool::glibc
