// Chunks in a fast bin or a thread's cache are free, though their headers say that they are in use.
#include <unistd.h>

#include <algorithm>
#include <iterator>
#include <tuple>

#include "unreachable/glibc/walk.h"

namespace mdtool::glibc {
namespace {

constexpr size_t kSmallCacheBins = 64;

// A thread's cache: a count for each bin, and then the head of each bin's list.
struct CacheShape {
  size_t bins;
  size_t count_bytes;
  bool counts_room;  // What is left in a bin, and not its entries.

  size_t bytes() const { return bins * (count_bytes + kWord); }
  bool IsSizeOf(const Block& block) const { return block.usable_bytes - bytes() < kMinChunkBytes + kBlockAlignment; }
  size_t Count(const Block& cache, size_t bin) const {
    return count_bytes == 1 ? At<uint8_t>(cache.address + bin) : At<uint16_t>(cache.address + bin * count_bytes);
  }
  uintptr_t Head(const Block& cache, size_t bin) const {
    return At<uintptr_t>(cache.address + bins * count_bytes + bin * kWord);
  }
};

constexpr CacheShape kCacheShapes[] = {
    {kSmallCacheBins, 2, false},      // 2.30 to 2.41
    {kSmallCacheBins + 12, 2, true},  // From 2.42 on, with bins for large chunks
    {kSmallCacheBins, 1, false},      // Up to 2.29
};

// From 2.32 on, a link is XORed with its own page number.
enum class Links { kUnknown, kPlain, kMasked };

struct List {
  uintptr_t head;
  size_t link_to_block;  // What to add to a link to get the block.
  size_t chunk_bytes;    // 0 for any large size.
};

// Of the thread cache that a block has the size of, or null.
const CacheShape* ShapeBySize(const Block& block) {
  for (const CacheShape& shape : kCacheShapes) {
    if (shape.IsSizeOf(block)) return &shape;
  }
  return nullptr;
}

class CacheRemover {
 public:
  explicit CacheRemover(Walk& walk) : walk_(walk) {}

  bool Run() { return RemoveFastBins() && RemoveThreadCaches() && RemoveOrphanedCaches(); }

 private:
  // Adds the list's blocks to `entries_`, if each is a block of the right size and the list ends.
  bool Read(const List& list, Links links) {
    const size_t first = entries_.size();
    for (uintptr_t link = list.head; link != 0;) {
      Block* block = walk_.BlockAt(link + list.link_to_block);
      const bool fits = block != nullptr && (list.chunk_bytes == 0 || block->usable_bytes + kWord == list.chunk_bytes);
      if (!fits || entries_.size() - first >= walk_.blocks.size() || !entries_.push_back(block)) {
        entries_.resize(first);
        return false;
      }
      last_entry_ = block->address;
      link = At<uintptr_t>(block->address) ^ (links == Links::kMasked ? block->address >> 12 : 0);
    }
    return true;
  }

  // A list ends in only one of the two forms, so the first that is read whole settles it.
  bool Read(const List& list) {
    if (list.head == 0 || links_ != Links::kUnknown) return Read(list, links_);
    for (const Links links : {Links::kMasked, Links::kPlain}) {
      if (Read(list, links)) return links_ = links, true;
    }
    return false;
  }

  void RemoveEntries() {
    for (Block* block : entries_) block->usable_bytes = 0;
    entries_.clear();
  }

  bool RemoveFastBins() {
    for (const Arena& arena : walk_.arenas) {
      for (size_t index = 0; arena.has_fast_bins() && index < kFastBinCount; ++index) {
        last_entry_ = arena.address;
        if (!Read({arena.head().fast_bins[index], kHeaderBytes, (index + 2) * kHeaderBytes})) {
          return walk_.Refuse("a fast bin's list of freed blocks is broken", last_entry_);
        }
        RemoveEntries();
      }
    }
    return true;
  }

  // Leaves the cached blocks in `entries_`. A thread that ends empties its lists, and leaves the counts as they were.
  bool ReadCache(const Block& cache, const CacheShape& shape, bool may_be_ending = false) {
    const Links links_before = links_;
    entries_.clear();
    for (size_t index = 0; index < shape.bins; ++index) {
      last_entry_ = cache.address;
      const size_t count = shape.Count(cache, index);
      const size_t length = shape.counts_room ? walk_.parameters->cache_bin_capacity - count : count;
      const size_t expected_size = entries_.size() + length;
      const uintptr_t head = shape.Head(cache, index);
      const size_t chunk_bytes = index < kSmallCacheBins ? kMinChunkBytes + index * kBlockAlignment : 0;
      if (length > walk_.parameters->cache_bin_capacity || (length == 0 && head != 0) ||
          !Read({head, 0, chunk_bytes}) ||
          (may_be_ending ? entries_.size() > expected_size : entries_.size() != expected_size)) {
        links_ = links_before;
        return false;
      }
    }
    return true;
  }

  // The size of a cache that has a page to itself tells nothing of its shape.
  bool ReadCache(const Block& cache) {
    if (const CacheShape* shape = ShapeBySize(cache)) return ReadCache(cache, *shape);
    return std::any_of(std::begin(kCacheShapes), std::end(kCacheShapes),
                       [&](const CacheShape& shape) { return ReadCache(cache, shape); });
  }

  // The block that a thread-local variable points to, if it has the size of a cache.
  Block* CacheOf(const ThreadPosition& thread, uintptr_t offset) const {
    const uintptr_t variable = thread.thread_pointer + offset;
    if (!walk_.process.mappings.CanRead(variable, kWord)) return nullptr;
    Block* block = walk_.BlockAt(At<uintptr_t>(variable));
    if (block == nullptr) return nullptr;
    // With a low mmap threshold, a cache has a page to itself.
    const bool is_one_page = walk_.SegmentAround(block->address)->range.size() == static_cast<size_t>(getpagesize());
    const auto fits = [&](const CacheShape& shape) { return shape.bytes() <= block->usable_bytes; };
    const bool fits_any_shape = std::all_of(std::begin(kCacheShapes), std::end(kCacheShapes), fits);
    return ShapeBySize(*block) != nullptr || (is_one_page && fits_any_shape) ? block : nullptr;
  }

  static bool CanBeTlsOffset(uintptr_t word) {
    constexpr uintptr_t kMaxTlsBytes = 256 << 20;
#if defined(__aarch64__)
    const uintptr_t distance = word;
#else
    const uintptr_t distance = -word;
#endif
    return distance != 0 && distance < kMaxTlsBytes && distance % kWord == 0;
  }

  // Sound caches, then cached blocks, then blocks that at least have the size.
  using Evidence = std::tuple<size_t, size_t, size_t>;

  Evidence EvidenceFor(uintptr_t offset) {
    size_t sound = 0, entries = 0, sized = 0;
    for (const ThreadPosition& thread : walk_.process.threads) {
      const Block* cache = CacheOf(thread, offset);
      if (cache == nullptr) continue;
      ++sized;
      if (ReadCache(*cache)) ++sound, entries += entries_.size();
    }
    return {sound, entries, sized};
  }

  // libc's offset table says how far its thread-local variables are from the thread pointer, though not which is which.
  // One entry can serve a few neighbours. 0 if no thread has a cache.
  uintptr_t FindCacheOffset() {
    constexpr size_t kNeighbourBytes = 8 * kWord;
    uintptr_t best = 0;
    Evidence best_evidence{};
    const Mappings& mappings = walk_.process.mappings;
    for (const Mapping* mapping = mappings.begin(); mapping + 1 < mappings.end(); ++mapping) {
      // The table is made read-only after loading, which splits it from the data.
      const bool is_data = mapping->is_writable || (mapping[1].is_writable && IsLibc(mapping[1]));
      if (!IsLibc(*mapping) || !is_data || !mapping->is_readable || mapping->is_executable) continue;
      for (uintptr_t address = mapping->range.begin; address < mapping->range.end; address += kWord) {
        const uintptr_t entry = At<uintptr_t>(address);
        if (!CanBeTlsOffset(entry)) continue;
        for (uintptr_t offset = entry; offset != entry + kNeighbourBytes; offset += kWord) {
          if (offset == best) continue;
          const Evidence evidence = EvidenceFor(offset);
          if (evidence > best_evidence) best = offset, best_evidence = evidence;
        }
      }
    }
    return best;
  }

  bool RemoveThreadCaches() {
    const uintptr_t offset = FindCacheOffset();
    if (offset == 0) return true;
    for (const ThreadPosition& thread : walk_.process.threads) {
      Block* cache = CacheOf(thread, offset);
      if (cache == nullptr) continue;
      if (!ReadCache(*cache)) return walk_.Refuse("a thread's cache of freed blocks is broken", last_entry_);
      RemoveEntries();
      cache->usable_bytes = 0;
    }
    return true;
  }

  // No thread points to the cache of one that is ending, or that a fork left behind. Its sound lists prove it.
  bool RemoveOrphanedCaches() {
    for (Block& block : walk_.blocks) {
      const CacheShape* shape = ShapeBySize(block);
      if (shape == nullptr || !ReadCache(block, *shape, true) || entries_.empty()) continue;
      RemoveEntries();
      block.usable_bytes = 0;
    }
    return !entries_.failed() || walk_.failure.SetOutOfMemory();
  }

  Walk& walk_;
  Links links_ = Links::kUnknown;
  PrivateVector<Block*> entries_;
  uintptr_t last_entry_ = 0;  // Where a broken list was last sound.
};

}  // namespace

bool RemoveCachedChunks(Walk& walk) { return CacheRemover(walk).Run(); }

}  // namespace mdtool::glibc
