// The live blocks, and which of them a word points into.
#pragma once

#include <algorithm>

#include "base/address_range.h"
#include "base/private_vector.h"

namespace mdtool {

// Counted by rising address.
using BlockId = uint32_t;
constexpr BlockId kNoBlock = UINT32_MAX;

// A pointer to a block.
class Edge {
 public:
  Edge() = default;
  Edge(BlockId target, bool is_interior) : bits_(target << 1 | (is_interior ? 1 : 0)) {}
  static Edge None() { return {kNoBlock, true}; }
  static Edge Unread() { return {kNoBlock, false}; }

  BlockId target() const { return bits_ >> 1; }
  bool is_interior() const { return (bits_ & 1) != 0; }  // It is not to the block's first byte.
  bool operator!=(Edge other) const { return bits_ != other.bits_; }

 private:
  uint32_t bits_;
};

class BlockIndex {
 public:
  BlockIndex(bool (*is_stale_link)(uintptr_t address), size_t (*alignment_of)(uintptr_t block))
      : is_stale_link_(is_stale_link), alignment_of_(alignment_of) {}

  void Add(uintptr_t address, size_t size) { blocks_.push_back({address, address + std::max<size_t>(size, 1)}); }

  // Call it after the last Add. False if memory ran out.
  bool Build();

  // A pointer just past the end does not count, unless the block is an empty array.
  BlockId Find(uintptr_t address) const {
    const Bucket* bucket = BucketOf(address);
    return bucket == nullptr ? kNoBlock : FindFrom(bucket->first, address);
  }

  // Like Find, for the value of the word at `address`.
  __attribute__((always_inline)) Edge EdgeOf(uintptr_t address, uintptr_t value) const {
    const Bucket* bucket = BucketOf(value);
    if (bucket == nullptr) return Edge::None();
    const uint32_t bit = BitOf(value);
    if (value % kGrainBytes != 0 || (bucket->starts & bit) == 0) return InteriorEdgeOf(bucket->first, address, value);
    return {bucket->first + bucket->has_earlier_start +
                static_cast<BlockId>(__builtin_popcount(bucket->starts & (bit - 1))),
            false};
  }

  // Starts loading what EdgeOf will need.
  __attribute__((always_inline)) void Prefetch(uintptr_t value) const { __builtin_prefetch(BucketOf(value)); }

  const AddressRange& operator[](BlockId id) const { return blocks_[id]; }
  const PrivateVector<AddressRange>& ranges() const { return blocks_; }
  BlockId size() const { return static_cast<BlockId>(blocks_.size()); }

 private:
  static constexpr size_t kGrainBytes = 16, kBucketBytes = 32 * kGrainBytes;

  // For one stretch of kBucketBytes. Most pointers are to the start of a block, and need no more than this.
  struct Bucket {
    BlockId first : 31;  // The first block that does not end before the stretch.
    BlockId has_earlier_start : 1;
    uint32_t starts;  // A bit for each grain at which a block begins. None if some block is not aligned to a grain.
  };
  static uint32_t BitOf(uintptr_t address) { return 1U << (address % kBucketBytes / kGrainBytes); }

  // A stretch of the address space with no wide gap between its blocks: from the start of a bucket to just past the
  // last.
  struct Zone {
    AddressRange range;
    size_t first_bucket;
  };

  const Bucket* BucketOf(uintptr_t address) const {
    if (!extent_.Contains(address)) return nullptr;
    const Zone* zone =
        std::partition_point(zones_.begin(), zones_.end(), [&](const Zone& each) { return each.range.end <= address; });
    if (address < zone->range.begin) return nullptr;
    return &buckets_[zone->first_bucket + (address - zone->range.begin) / kBucketBytes];
  }

  BlockId FindFrom(BlockId id, uintptr_t address) const;
  Edge InteriorEdgeOf(BlockId first, uintptr_t address, uintptr_t value) const;
  BlockId FindAtEndOf(BlockId id) const;
  bool IsEmptyArray(AddressRange block) const;

  bool (*const is_stale_link_)(uintptr_t address);
  size_t (*const alignment_of_)(uintptr_t block);
  PrivateVector<AddressRange> blocks_;
  PrivateVector<Zone> zones_;
  PrivateVector<Bucket> buckets_;
  AddressRange extent_{};
};

inline void SortRanges(PrivateVector<AddressRange>& ranges) {
  const auto by_begin = [](const AddressRange& a, const AddressRange& b) { return a.begin < b.begin; };
  if (!std::is_sorted(ranges.begin(), ranges.end(), by_begin)) std::sort(ranges.begin(), ranges.end(), by_begin);
}

}  // namespace mdtool
