#include "unreachable/mark/block_index.h"

#include "base/align.h"

namespace mdtool {

// For a class with a destructor, `new T[n]` puts a cookie before the elements, and gives the address after it. The
// cookie is one or two words, padded to T's alignment, and its last word is n. With no elements it is the whole block.
bool BlockIndex::IsEmptyArray(AddressRange block) const {
  constexpr size_t kDefaultAlignment = 16;
  const size_t size = block.size();
  if (size < sizeof(size_t) || (size & (size - 1)) != 0 || block.begin % size != 0) return false;
  // Many blocks are aligned to their size by chance, and an allocator's pointers to the next would keep them.
  if (size > kDefaultAlignment && alignment_of_ != nullptr && alignment_of_(block.begin) != size) return false;
  return reinterpret_cast<const size_t*>(block.end)[-1] == 0;
}

bool BlockIndex::Build() {
  constexpr size_t kWideGapBytes = 1 << 20;
  if (blocks_.failed() || blocks_.size() >= kNoBlock / 2) return false;
  SortRanges(blocks_);
  const bool are_aligned =
      std::all_of(blocks_.begin(), blocks_.end(), [](AddressRange block) { return block.begin % kGrainBytes == 0; });
  for (BlockId id = 0; id < size(); ++id) {
    const AddressRange& block = blocks_[id];
    if (zones_.empty() ||
        (block.begin > zones_.back().range.end && block.begin - zones_.back().range.end > kWideGapBytes)) {
      if (!zones_.push_back({{AlignDown(block.begin, kBucketBytes), block.end}, buckets_.size()})) return false;
    }
    Zone& zone = zones_.back();
    zone.range.end = std::max(zone.range.end, block.end + 1);
    const size_t bucket_end = zone.first_bucket + (zone.range.size() - 1) / kBucketBytes + 1;
    const size_t own_bucket = zone.first_bucket + (block.begin - zone.range.begin) / kBucketBytes;
    while (buckets_.size() < bucket_end) {
      if (!buckets_.push_back({id, buckets_.size() > own_bucket ? 1U : 0U, 0})) return false;
    }
    if (are_aligned) buckets_[own_bucket].starts |= BitOf(block.begin);
  }
  if (!zones_.empty()) extent_ = {zones_[0].range.begin, zones_.back().range.end};
  return true;
}

BlockId BlockIndex::FindFrom(BlockId id, uintptr_t address) const {
  while (blocks_[id].end < address) ++id;
  if (blocks_[id].end == address) return FindAtEndOf(id);
  return blocks_[id].begin <= address ? id : kNoBlock;
}

Edge BlockIndex::InteriorEdgeOf(BlockId first, uintptr_t address, uintptr_t value) const {
  const BlockId id = FindFrom(first, value);
  if (id == kNoBlock) return Edge::None();
  const bool is_suspect = value + sizeof value == blocks_[id].end && is_stale_link_ != nullptr;
  return is_suspect && is_stale_link_(address) ? Edge::None() : Edge(id, blocks_[id].begin != value);
}

BlockId BlockIndex::FindAtEndOf(BlockId id) const {
  if (id + 1 < size() && blocks_[id + 1].begin == blocks_[id].end) return id + 1;
  return IsEmptyArray(blocks_[id]) ? id : kNoBlock;
}

}  // namespace mdtool
