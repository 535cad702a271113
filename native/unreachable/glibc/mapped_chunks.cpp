// Large blocks have a mapping each. glibc keeps no list of them, only their number and their sum.
#include <unistd.h>

#include <algorithm>

#include "unreachable/glibc/walk.h"
#include "unreachable/mark/written_pages.h"

namespace mdtool::glibc {
namespace {

struct MappedChunk {
  AddressRange mapping;  // Empty for none.
  Block block;
};

class MappedChunkFinder {
 public:
  explicit MappedChunkFinder(Walk& walk) : walk_(walk) {}

  bool Run() {
    Search();
    DropLookalike();
    if (found_.failed()) return walk_.failure.SetOutOfMemory();
    if (!AddsUp()) {
      return walk_.Refuse("the mapped chunks do not add up to malloc's count", AddressOf(walk_.parameters));
    }
    for (const MappedChunk& chunk : found_) {
      walk_.segments.push_back({chunk.mapping, walk_.blocks.size(), walk_.blocks.size() + 1});
      walk_.blocks.push_back(chunk.block);
    }
    walk_.SortSegments();
    return true;
  }

 private:
  // The kernel merges neighbouring mappings, so a chunk can begin at any page.
  void Search() {
    uintptr_t page = 0;
    for (const Mapping& mapping : walk_.process.mappings) {
      if (mapping.has_file || !mapping.is_readable || mapping.IsKernels()) continue;
      for (page = std::max(page, mapping.range.begin); page < mapping.range.end;) {
        uintptr_t end = page + page_bytes_;
        if (const Segment* segment = walk_.SegmentAround(page)) {
          end = AlignUp(segment->range.end, page_bytes_);
        } else if (pages_.Contains(mapping, page)) {
          const MappedChunk chunk = ChunkOfMapping(page);
          if (walk_.IsAnonymous(chunk.mapping) && chunk.mapping.size() <= walk_.parameters->mapped_bytes) {
            found_.push_back(chunk);
            end = chunk.mapping.end;
          }
        }
        page = end;
      }
    }
  }

  // A mapped chunk's first word is its distance from the start of the mapping.
  MappedChunk ChunkAt(uintptr_t start, size_t offset) const {
    constexpr size_t kHugePageFlag = 1;
    const Chunk& chunk = At<Chunk>(start + offset);
    if ((chunk.previous_size & ~kHugePageFlag) != offset || chunk.flags() != Chunk::kMapped) return {};
    const uintptr_t end = start + offset + chunk.size();
    // From 2.43 on, the size stops a header short of the end, as if another chunk followed.
    const size_t slack = AlignUp(end, page_bytes_) - end;
    if (chunk.size() < kMinChunkBytes || slack > (walk_.arenas[0].has_fast_bins() ? 0 : kBlockAlignment)) return {};
    return {{start, end + slack}, {start + offset + kHeaderBytes, chunk.size() - (slack == 0 ? kHeaderBytes : kWord)}};
  }

  // memalign writes a second header further in. It leaves the first, whose size a later realloc does not update.
  MappedChunk ChunkOfMapping(uintptr_t start) {
    const MappedChunk outer = ChunkAt(start, ChunkFrom(0));
    for (size_t distance = 2 * kBlockAlignment; distance < outer.mapping.size();
         distance += std::min(distance, page_bytes_)) {
      const size_t offset = distance - kHeaderBytes;
      const Mapping* mapping = walk_.process.mappings.Find(start + offset);
      if (mapping == nullptr || mapping->has_file || !mapping->is_readable) break;
      if (!pages_.Contains(*mapping, AlignDown(start + offset, page_bytes_))) continue;
      const MappedChunk inner = ChunkAt(start, offset);
      if (inner.mapping.size() != 0) return inner;
    }
    return outer;
  }

  // Two words of the program's own mappings can look like a header. The surplus then tells which.
  void DropLookalike() {
    if (AddsUp()) return;
    const size_t surplus = FoundBytes() - AlignDown(walk_.parameters->mapped_bytes, page_bytes_);
    const auto fits = [&](const MappedChunk& chunk) { return chunk.mapping.size() == surplus; };
    if (std::count_if(found_.begin(), found_.end(), fits) != 1) return;
    *std::find_if(found_.begin(), found_.end(), fits) = found_.back();
    found_.pop_back();
  }

  // Where malloc's sum drifts upwards, it is only a bound, and the proof rests on the count.
  bool AddsUp() const {
    const Arena& arena = walk_.arenas[0];
    const size_t sum = walk_.parameters->mapped_bytes;
    return (arena.overcounts_mapped_bytes() ? FoundBytes() <= sum : FoundBytes() == sum) &&
           walk_.parameters->CountsMappedChunks(found_.size(), arena);
  }

  size_t FoundBytes() const {
    size_t bytes = 0;
    for (const MappedChunk& chunk : found_) bytes += chunk.mapping.size();
    return bytes;
  }

  Walk& walk_;
  const size_t page_bytes_ = getpagesize();
  WrittenPages pages_;
  PrivateVector<MappedChunk> found_;
};

}  // namespace

bool FindMappedChunks(Walk& walk) { return walk.parameters->mapped_bytes == 0 || MappedChunkFinder(walk).Run(); }

}  // namespace mdtool::glibc
