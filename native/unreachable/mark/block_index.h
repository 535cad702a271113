// The live blocks, and which of them a word points into.
#pragma once

#include <algorithm>

#include "base/address_range.h"
#include "base/private_vector.h"

namespace mdtool {

// Counted by rising address.
using BlockId = uint32_t;
constexpr BlockId kNoBlock = UINT32_MAX;

class BlockIndex {
 public:
  BlockIndex(bool (*is_stale_link)(uintptr_t address), size_t (*alignment_of)(uintptr_t block))
      : is_stale_link_(is_stale_link), alignment_of_(alignment_of) {}

  void Add(uintptr_t address, size_t size) { blocks_.push_back({address, address + std::max<size_t>(size, 1)}); }

  // Call it after the last Add. False if memory ran out.
  bool Build();

  // A pointer just past the end does not count, unless the block is an empty array.
  BlockId Find(uintptr_t address) const {
    BlockId id = FirstCandidate(address);
    if (id == kNoBlock) return kNoBlock;
    while (blocks_[id].end < address) ++id;
    if (blocks_[id].end == address) return FindAtEndOf(id);
    return blocks_[id].begin <= address ? id : kNoBlock;
  }

  // Like Find, for the value of the word at `address`.
  BlockId TargetOf(uintptr_t address, uintptr_t value) const {
    const BlockId id = Find(value);
    const bool is_suspect = id != kNoBlock && value + sizeof value == blocks_[id].end && is_stale_link_ != nullptr;
    return is_suspect && is_stale_link_(address) ? kNoBlock : id;
  }

  // Starts loading what Find will need.
  void Prefetch(uintptr_t address) const {
    const BlockId id = FirstCandidate(address);
    if (id != kNoBlock) __builtin_prefetch(&blocks_[id]), __builtin_prefetch(&blocks_[id] + 4);
  }

  const AddressRange& operator[](BlockId id) const { return blocks_[id]; }
  const PrivateVector<AddressRange>& ranges() const { return blocks_; }
  BlockId size() const { return static_cast<BlockId>(blocks_.size()); }

 private:
  static constexpr size_t kBucketBytes = 512;

  // A stretch of the address space with no wide gap between its blocks, and the address just past the last.
  struct Zone {
    AddressRange range;
    size_t first_bucket;
  };

  BlockId FirstCandidate(uintptr_t address) const {
    if (!extent_.Contains(address)) return kNoBlock;
    const Zone* zone =
        std::partition_point(zones_.begin(), zones_.end(), [&](const Zone& each) { return each.range.end <= address; });
    if (address < zone->range.begin) return kNoBlock;
    return buckets_[zone->first_bucket + (address - zone->range.begin) / kBucketBytes];
  }

  BlockId FindAtEndOf(BlockId id) const;
  bool IsEmptyArray(AddressRange block) const;

  bool (*const is_stale_link_)(uintptr_t address);
  size_t (*const alignment_of_)(uintptr_t block);
  PrivateVector<AddressRange> blocks_;
  PrivateVector<Zone> zones_;
  // For each kBucketBytes of each zone, the first block that does not end before their start.
  PrivateVector<BlockId> buckets_;
  AddressRange extent_{};
};

inline void SortRanges(PrivateVector<AddressRange>& ranges) {
  const auto by_begin = [](const AddressRange& a, const AddressRange& b) { return a.begin < b.begin; };
  if (!std::is_sorted(ranges.begin(), ranges.end(), by_begin)) std::sort(ranges.begin(), ranges.end(), by_begin);
}

}  // namespace mdtool
