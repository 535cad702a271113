// Large blocks have a mapping each. glibc keeps no list of them, only their number and their sum.
#include <unistd.h>

#include <algorithm>

#include "unreachable/glibc/walk.h"
#include "unreachable/mark/written_pages.h"

namespace mdtool::glibc {
namespace {

// What speaks for a chunk beside its header, from the least to the most.
enum class Evidence { kNone, kHasNeighbour, kIsPointedTo };

struct MappedChunk {
  AddressRange mapping;  // Empty for none.
  Block block;
  Evidence evidence = Evidence::kNone;
};

class MappedChunkFinder {
 public:
  explicit MappedChunkFinder(Walk& walk) : walk_(walk) {}

  bool Run() {
    Search();
    if (!AddsUp()) DropDoubtful();
    if (!AddsUp()) DropLookalike();
    if (found_.failed()) return walk_.failure.SetOutOfMemory();
    if (FoundBytes() > walk_.parameters->mapped_bytes) {
      return walk_.failure.Set(
          "The program's own memory holds words that the scan cannot tell from the headers of large blocks. That is no "
          "fault of the program's. Run it with `mdtool run`.");
    }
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

  // Two words of the program's own mappings can look like a header, and a JVM's heap has many such.
  void DropDoubtful() {
    NoteNeighbours();
    NotePointers();
    for (const Evidence least : {Evidence::kHasNeighbour, Evidence::kIsPointedTo}) {
      if (!AddsUp(least)) continue;
      const auto is_doubtful = [&](const MappedChunk& chunk) { return chunk.evidence < least; };
      found_.resize(std::remove_if(found_.begin(), found_.end(), is_doubtful) - found_.begin());
      return;
    }
  }

  // A true chunk mostly touches the end of a mapping, or the next chunk.
  void NoteNeighbours() {
    const Mappings& mappings = walk_.process.mappings;
    for (size_t index = 0; index < found_.size(); ++index) {
      const auto [begin, end] = found_[index].mapping;
      if (mappings.Find(begin)->range.begin == begin || mappings.Find(end - 1)->range.end == end ||
          (index > 0 && found_[index - 1].mapping.end == begin) ||
          (index + 1 < found_.size() && found_[index + 1].mapping.begin == end)) {
        found_[index].evidence = Evidence::kHasNeighbour;
      }
    }
  }

  void NotePointers() {
    for (const Mapping& mapping : walk_.process.mappings) {
      if (!mapping.is_readable || !mapping.is_writable || mapping.is_shared || mapping.IsDevice()) continue;
      for (uintptr_t page = mapping.range.begin; page < mapping.range.end; page += page_bytes_) {
        if (!pages_.Contains(mapping, page)) continue;
        for (uintptr_t word = page; word < page + page_bytes_; word += kWord) NotePointer(At<uintptr_t>(word));
      }
    }
  }

  void NotePointer(uintptr_t value) {
    if (value == 0 || value % kBlockAlignment != 0) return;
    MappedChunk* chunk = std::partition_point(found_.begin(), found_.end(),
                                              [&](const MappedChunk& each) { return each.block.address < value; });
    if (chunk != found_.end() && chunk->block.address == value) chunk->evidence = Evidence::kIsPointedTo;
  }

  // If there is just one, the surplus tells which.
  void DropLookalike() {
    const size_t surplus = FoundBytes() - AlignDown(walk_.parameters->mapped_bytes, page_bytes_);
    const auto fits = [&](const MappedChunk& chunk) { return chunk.mapping.size() == surplus; };
    if (std::count_if(found_.begin(), found_.end(), fits) != 1) return;
    *std::find_if(found_.begin(), found_.end(), fits) = found_.back();
    found_.pop_back();
  }

  // Where malloc's sum drifts upwards, it is only a bound, and the proof rests on the count.
  bool AddsUp(Evidence least = Evidence::kNone) const {
    const Arena& arena = walk_.arenas[0];
    const size_t sum = walk_.parameters->mapped_bytes, bytes = FoundBytes(least);
    const auto counts = [&](const MappedChunk& chunk) { return chunk.evidence >= least; };
    return (arena.overcounts_mapped_bytes() ? bytes <= sum : bytes == sum) &&
           walk_.parameters->CountsMappedChunks(std::count_if(found_.begin(), found_.end(), counts), arena);
  }

  size_t FoundBytes(Evidence least = Evidence::kNone) const {
    size_t bytes = 0;
    for (const MappedChunk& chunk : found_) bytes += chunk.evidence >= least ? chunk.mapping.size() : 0;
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
