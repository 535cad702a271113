#include "unreachable/block_index.h"

namespace mdtool {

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
    zone.range.end = std::max(zone.range.end, block.end);
    const size_t bucket_end = zone.first_bucket + (zone.range.size() - 1) / kBucketBytes + 1;
    while (buckets_.size() < bucket_end) {
      if (!buckets_.push_back(id)) return false;
    }
  }
  if (!zones_.empty()) extent_ = {zones_[0].range.begin, zones_.back().range.end};
  return true;
}

}  // namespace mdtool
