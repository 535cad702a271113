// Follows the chunks of each arena, and proves them against the arena's own records.
#include <unistd.h>

#include <algorithm>

#include "unreachable/glibc/walk.h"
#include "unreachable/mark/written_pages.h"

namespace mdtool::glibc {
namespace {

// Equal for the free chunks of the heap and those of the bins.
struct FreeChunks {
  size_t count;
  uintptr_t address_sum;

  void Add(uintptr_t chunk) { ++count, address_sum += chunk; }
};

struct Chain {
  const char* problem;  // Null if it is whole.
  uintptr_t last;       // Top, a fence, or the place of the problem.
  FreeChunks free;
};

class ArenaWalker {
 public:
  ArenaWalker(Walk& walk, const Arena& arena)
      : walk_(walk), arena_(arena), top_(arena.body().top), is_main_(arena.address == walk.arenas[0].address) {}

  bool Run() {
    if (is_main_ && arena_.body().system_bytes == 0) return true;
    if (!(is_main_ ? WalkMainHeap() : WalkHeaps())) return false;
    if (!has_met_top_) return walk_.Refuse("no chain of chunks ends at the top chunk", top_);
    if (system_bytes_ != arena_.body().system_bytes) {
      return walk_.Refuse("the chunks do not add up to the size of the arena", arena_.address);
    }
    return CheckBins();
  }

 private:
  // Where an arena has had to go on elsewhere, it has closed the old memory with headers too small for a chunk.
  bool IsFence(size_t size, const Chunk& next, size_t room) const {
    if (is_main_) return size == kHeaderBytes && next.size() == kHeaderBytes;
    return next.size() == 0 && size >= kHeaderBytes && size <= kMinChunkBytes && room <= 2 * kMinChunkBytes;
  }

  // Adds the blocks from the chunk at `address` up to top or a fence.
  Chain Follow(uintptr_t address, uintptr_t limit) {
    FreeChunks free{};
    const size_t arena_flag = is_main_ ? 0 : Chunk::kOtherArena;
    while (address != top_) {
      const Chunk& chunk = At<Chunk>(address);
      const size_t size = chunk.size();
      if (size > limit - address - kHeaderBytes) return {"a chunk has an impossible size", address, free};
      __builtin_prefetch(reinterpret_cast<const char*>(address) + 1024);
      const Chunk& next = At<Chunk>(address + size);
      if (size <= kMinChunkBytes && IsFence(size, next, limit - address)) break;
      if (size < kMinChunkBytes || size % kBlockAlignment != 0)
        return {"a chunk has an impossible size", address, free};
      if ((next.flags() & Chunk::kPreviousInUse) != 0) {
        if ((chunk.flags() & ~Chunk::kPreviousInUse) != arena_flag) return {"a chunk has wrong flags", address, free};
        walk_.blocks.push_back({address + kHeaderBytes, size - kWord});
      } else {
        if (next.previous_size != size) return {"a chunk disagrees with the one before it", address + size, free};
        free.Add(address);
      }
      address += size;
    }
    return {nullptr, address, free};
  }

  // Of a whole chain.
  uintptr_t EndOf(const Chain& chain) const {
    return chain.last == top_ ? top_ + At<Chunk>(top_).size() : AlignUp(chain.last + kMinChunkBytes, page_bytes_);
  }

  // Gives the end of the segment, or 0. A guess that proves wrong leaves no trace.
  uintptr_t AddSegment(AddressRange room, uintptr_t first_chunk, bool is_guess = false) {
    const size_t first_block = walk_.blocks.size();
    Chain chain = Follow(first_chunk, room.end);
    if (chain.problem == nullptr && (EndOf(chain) > room.end || EndOf(chain) <= chain.last)) {
      chain.problem = "the last chunk has an impossible size";
    }
    if (chain.problem != nullptr) {
      walk_.blocks.resize(first_block);
      if (!is_guess) walk_.Refuse(chain.problem, chain.last);
      return 0;
    }
    has_met_top_ = has_met_top_ || chain.last == top_;
    free_.count += chain.free.count;
    free_.address_sum += chain.free.address_sum;
    system_bytes_ += EndOf(chain) - room.begin;
    walk_.segments.push_back({{room.begin, EndOf(chain)}, first_block, walk_.blocks.size()});
    return EndOf(chain);
  }

  uintptr_t GuessSegment(AddressRange room) {
    const uintptr_t address = ChunkFrom(room.begin);
    if (address + kMinChunkBytes > room.end) return 0;
    const Chunk& chunk = At<Chunk>(address);
    const bool is_first = chunk.previous_size == 0 && chunk.flags() == Chunk::kPreviousInUse;
    return is_first && chunk.size() >= kMinChunkBytes ? AddSegment(room, address, true) : 0;
  }

  // Up to where anonymous memory goes on with no gap, and can be read at its end.
  uintptr_t LimitFrom(uintptr_t address) const {
    uintptr_t limit = address;
    for (const Mapping* mapping = nullptr; (mapping = mappings_.Find(address)) != nullptr && !mapping->has_file;) {
      address = mapping->range.end;
      if (mapping->is_readable) limit = address;
    }
    return limit;
  }

  bool WalkMainHeap() {
    const uintptr_t base = walk_.parameters->sbrk_base;
    const uintptr_t limit = LimitFrom(base);
    uintptr_t end = AddSegment({base, limit}, ChunkFrom(base));
    if (end == 0) return false;
    if (!arena_.is_contiguous()) {
      FindScatteredSegments({base, end});
      return true;
    }
    // The program has called sbrk itself. The arena counts that memory as its own, and goes on somewhere after it.
    while (!has_met_top_ && end < limit) {
      const uintptr_t segment_end = GuessSegment({end, limit});
      if (segment_end == 0) system_bytes_ += kBlockAlignment;
      end = segment_end != 0 ? segment_end : end + kBlockAlignment;
    }
    return true;
  }

  // After brk has failed, the arena maps its memory, and keeps no list of it.
  void FindScatteredSegments(AddressRange first) {
    WrittenPages pages;
    uintptr_t page = 0;
    for (const Mapping& mapping : mappings_) {
      if (mapping.has_file || !mapping.is_readable || !mapping.is_writable) continue;
      const uintptr_t limit = LimitFrom(mapping.range.begin);
      for (page = std::max(page, mapping.range.begin); page < mapping.range.end;) {
        const uintptr_t end = !first.Contains(page) && pages.Contains(mapping, page) ? GuessSegment({page, limit}) : 0;
        page = std::max(page + page_bytes_, AlignUp(end, page_bytes_));
      }
    }
  }

  bool WalkHeaps() {
    const size_t header_bytes = arena_.address % HeapHeader::kAlignment;
    for (uintptr_t address = AlignDown(top_, HeapHeader::kAlignment); address != 0;) {
      const HeapHeader* heap = HeapAt(address, mappings_);
      if (heap == nullptr || heap->arena != arena_.address || system_bytes_ >= arena_.body().system_bytes ||
          heap->used_bytes < page_bytes_ || !walk_.IsAnonymous({address, address + heap->writable_bytes})) {
        return walk_.Refuse("an arena's heap has no sound header", address);
      }
      const uintptr_t first_chunk = ChunkFrom(heap->previous == 0 ? arena_.range().end : address + header_bytes);
      if (AddSegment({address, address + heap->used_bytes}, first_chunk) == 0) return false;
      address = heap->previous;
    }
    return true;
  }

  bool CheckBins() const {
    FreeChunks listed{};
    for (size_t index = 0; index < kBinCount; ++index) {
      const uintptr_t bin = arena_.Bin(index);
      // The links back keep this from running in a circle that misses the bin.
      for (uintptr_t chunk = bin;;) {
        const uintptr_t next = At<Chunk>(chunk).forward;
        if (next % kWord != 0 || !mappings_.CanRead(next, sizeof(Chunk)) || At<Chunk>(next).back != chunk) {
          return walk_.Refuse("a list of free chunks is broken", chunk);
        }
        if (next == bin) break;
        listed.Add(chunk = next);
      }
    }
    return (listed.count == free_.count && listed.address_sum == free_.address_sum) ||
           walk_.Refuse("the free chunks are not those in the bins of the arena", arena_.address);
  }

  Walk& walk_;
  const Mappings& mappings_ = walk_.process.mappings;
  const Arena arena_;
  const uintptr_t top_;
  const bool is_main_;
  const size_t page_bytes_ = getpagesize();
  FreeChunks free_{};
  size_t system_bytes_ = 0;
  bool has_met_top_ = false;
};

}  // namespace

bool WalkArenas(Walk& walk) {
  for (const Arena& arena : walk.arenas) {
    if (!ArenaWalker(walk, arena).Run()) return false;
  }
  walk.SortSegments();
  return true;
}

}  // namespace mdtool::glibc
