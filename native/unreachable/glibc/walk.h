// What the steps of a walk through glibc's heap share.
#pragma once

#include "unreachable/glibc/layout.h"
#include "unreachable/scan/failure.h"
#include "unreachable/scan/process_state.h"

namespace mdtool::glibc {

struct Block {
  uintptr_t address;
  size_t usable_bytes;  // 0 once it has turned out to be the allocator's.
};

// Memory that chunks fill from end to end, and its part of Walk::blocks.
struct Segment {
  AddressRange range;
  size_t first_block;
  size_t end_block;
};

struct Walk {
  const ProcessState& process;
  Failure& failure;
  const Parameters* parameters = nullptr;
  PrivateVector<Arena> arenas{};  // The main one first.
  PrivateVector<Segment> segments{};
  PrivateVector<Block> blocks{};

  // These need SortSegments after the last change. Null if there is none.
  const Segment* SegmentAround(uintptr_t address) const;
  Block* BlockAt(uintptr_t address) const;
  void SortSegments();

  // Also where the program has protected a page, which a sweep opens.
  bool IsAnonymous(AddressRange range) const;

  // Returns false.
  bool Refuse(const char* problem, uintptr_t address) const;
};

// The steps, in order. The first two add every chunk that is marked as in use, and the last takes the cached ones out.
bool WalkArenas(Walk& walk);
bool FindMappedChunks(Walk& walk);
bool RemoveCachedChunks(Walk& walk);

}  // namespace mdtool::glibc
