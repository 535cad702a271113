#include "unreachable/marker.h"

#include "base/align.h"

namespace mdtool {
namespace {

// arm64 ignores a pointer's top byte, and programs keep tags there.
uintptr_t WithoutTag(uintptr_t word) {
#if defined(__aarch64__)
  return word << 8 >> 8;
#else
  return word;
#endif
}

}  // namespace

void Marker::VisitWords(AddressRange range, Color color) {
  const auto* word = reinterpret_cast<const uintptr_t*>(AlignUp(range.begin, sizeof(uintptr_t)));
  const auto* end = reinterpret_cast<const uintptr_t*>(AlignDown(range.end, sizeof(uintptr_t)));
  for (; word < end; ++word) {
    const BlockId id = blocks_.Find(WithoutTag(*word));
    if (id == kNoBlock || colors_[id] >= color) continue;
    colors_[id] = color;
    pending_.push_back(id);
  }
}

void Marker::VisitBlock(BlockId id, Color color) {
  AddressRange range = blocks_[id];
  bytes_read_ += range.size();
  while (range.size() >= sizeof(LeakRecord) && reinterpret_cast<const LeakRecord*>(range.begin)->IsSealed()) {
    range.begin += sizeof(LeakRecord);
  }
  VisitWords(range, color);
}

Amount Marker::VisitPending(Color color) {
  Amount painted{};
  while (!pending_.empty()) {
    const BlockId id = pending_.back();
    pending_.pop_back();
    painted += {1, blocks_[id].size()};
    VisitBlock(id, color);
  }
  return painted;
}

void Marker::PaintFrom(AddressRange range, Color color) {
  VisitWords(range, color);
  VisitPending(color);
}

Amount Marker::PaintBlock(BlockId id, Color color) {
  colors_[id] = color;
  VisitBlock(id, color);
  return VisitPending(color);
}

}  // namespace mdtool
