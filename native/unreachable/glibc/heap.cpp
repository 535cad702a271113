#include "unreachable/glibc/heap.h"

#include <new>

#include "unreachable/glibc/walk.h"

namespace mdtool::glibc {
namespace {

// Set only in a throw-away copy, and kept until that ends.
const Walk* finished_walk;

bool Prepare(const ProcessState& process, Failure& failure) {
  const Arena main_arena = FindMainArena(process.mappings);
  if (main_arena.address == 0) {
    return failure.Set(
        "Unknown layout, or a corrupt heap: libc.so.6 has no ring of arenas like that of glibc 2.28 and later. Run the "
        "program with `mdtool run`.");
  }
  void* memory = MapPrivate(sizeof(Walk));
  if (memory == nullptr) return failure.SetOutOfMemory();
  Walk& walk = *new (memory) Walk{process, failure, FindParameters(main_arena, process.mappings)};
  finished_walk = &walk;
  // malloc has never been called.
  if (main_arena.body().top == 0) return true;
  if (walk.parameters == nullptr) return walk.Refuse("malloc's settings are not near the arena", main_arena.address);

  Arena arena = main_arena;
  do {
    if (!walk.arenas.push_back(arena)) return failure.SetOutOfMemory();
    arena = arena.Next();
  } while (arena.address != main_arena.address);

  const auto has_memory = [&] { return !(walk.blocks.failed() || walk.segments.failed()) || failure.SetOutOfMemory(); };
  return WalkArenas(walk) && has_memory() && FindMappedChunks(walk) && has_memory() && RemoveCachedChunks(walk);
}

int Iterate(uintptr_t base, size_t size, BlockCallback callback, void* argument) {
  for (const Segment& segment : finished_walk->segments) {
    for (size_t index = segment.first_block; index < segment.end_block; ++index) {
      const Block& block = finished_walk->blocks[index];
      if (block.usable_bytes != 0 && block.address - base < size) callback(block.address, block.usable_bytes, argument);
    }
  }
  return 0;
}

void IterateSegments(BlockCallback callback, void* argument) {
  for (const Segment& segment : finished_walk->segments) callback(segment.range.begin, segment.range.size(), argument);
}

bool IsBin(uintptr_t address) {
  return std::any_of(finished_walk->arenas.begin(), finished_walk->arenas.end(),
                     [&](const Arena& arena) { return address >= arena.Bin(0) && address < arena.Bin(kBinCount - 1); });
}

// malloc does not clear the links of a chunk that it hands out. They point at headers, and so at the last word of the
// block before. A program may point there too, so a word counts as a link only right after a link to a bin, which no
// program makes.
bool IsStaleLink(uintptr_t address) {
  const Segment* segment = finished_walk->SegmentAround(address);
  if (segment == nullptr || address - segment->range.begin < sizeof(Chunk) - kWord) return false;
  const uintptr_t target = At<uintptr_t>(address);
  if (address % kBlockAlignment == kWord && IsBin(At<uintptr_t>(address - kWord))) return true;
  // A large chunk that is alone in its size has two more links, both to itself.
  const uintptr_t size_links = target + sizeof(Chunk);
  return (address == size_links || address == size_links + kWord) && IsBin(At<Chunk>(target).back) &&
         At<uintptr_t>(size_links) == At<uintptr_t>(size_links + kWord);
}

}  // namespace

Allocator HeapWalker() {
  Allocator allocator{nullptr, nullptr, Iterate, nullptr, IterateSegments, nullptr, Prepare, "glibc"};
  allocator.is_stale_link = IsStaleLink;
  return allocator;
}

}  // namespace mdtool::glibc
