#include "unreachable/block_index.h"

namespace mdtool {
namespace {

// For a class with a destructor, `new T[n]` puts a cookie before the elements, and gives the address after it. The
// cookie is one or two words, padded to T's alignment, and its last word is n. With no elements it is the whole block.
bool IsEmptyArray(AddressRange block) {
  // A larger one, of an over-aligned class, is too like other blocks to be told by its contents.
  constexpr size_t kDefaultAlignment = 16;
  const size_t size = block.size();
  const bool is_cookie = size >= sizeof(size_t) && (size & (size - 1)) == 0 && size <= kDefaultAlignment;
  return is_cookie && reinterpret_cast<const size_t*>(block.end)[-1] == 0;
}

}  // namespace

bool BlockIndex::Build() {
  constexpr size_t kWideGapBytes = 1 << 20;
  if (blocks_.failed() || blocks_.size() >= kNoBlock) return false;
  SortRanges(blocks_);
  for (BlockId id = 0; id < size(); ++id) {
    const AddressRange& block = blocks_[id];
    if (zones_.empty() ||
        (block.begin > zones_.back().range.end && block.begin - zones_.back().range.end > kWideGapBytes)) {
      if (!zones_.push_back({block, buckets_.size()})) return false;
    }
    Zone& zone = zones_.back();
    zone.range.end = std::max(zone.range.end, block.end + 1);
    const size_t bucket_end = zone.first_bucket + (zone.range.size() - 1) / kBucketBytes + 1;
    while (buckets_.size() < bucket_end) {
      if (!buckets_.push_back(id)) return false;
    }
  }
  if (!zones_.empty()) extent_ = {zones_[0].range.begin, zones_.back().range.end};
  return true;
}

BlockId BlockIndex::FindAtEndOf(BlockId id) const {
  if (id + 1 < size() && blocks_[id + 1].begin == blocks_[id].end) return id + 1;
  return IsEmptyArray(blocks_[id]) ? id : kNoBlock;
}

}  // namespace mdtool
