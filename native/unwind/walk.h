// The two ways to walk the calling thread's stack.
#pragma once

#include "unwind/stack.h"

namespace mdtool {

struct Walk {
  size_t depth;
  uint64_t hash;
};

// Both fill `pcs`, which has room for `max_frames`, at least 1.
// A depth of 0 means that the stack has a frame that takes libgcc.
Walk WalkWithCachedRules(const CallerFrame& caller, uintptr_t* pcs, size_t max_frames);
Walk WalkWithLibgcc(const CallerFrame& caller, uintptr_t* pcs, size_t max_frames);

// For the one function of ours that stands between a signal's frame and its handler. Such stacks take libgcc.
void LeaveOutOfStacks(uintptr_t function);

// Of the places of the three innermost calls within their pages.
uint32_t HashOfShortWalk(const CallerFrame& caller);

// Gives the place of each frame pointer and return address that a walk with cached rules reads: at most two a frame.
using WordCallback = void (*)(const uintptr_t* word, bool is_fp, void* argument);
void ListWordsOfWalk(const CallerFrame& caller, size_t max_frames, WordCallback callback, void* argument);

// From inside a signal's handler, the stack of the code that it interrupted at `pc`. `depth` counts the frames as they
// are added, so that they stand if the walk faults.
void WalkInterrupted(uintptr_t pc, uintptr_t* pcs, size_t max_frames, size_t& depth);

}  // namespace mdtool
