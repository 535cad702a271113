// Stores each distinct stack once, with the module of each frame.
#pragma once

#include "unwind/hash_slots.h"
#include "unwind/modules.h"
#include "unwind/stack.h"

namespace mdtool {

// A stack's hash starts at 0 and takes each pc in turn. No multiplication waits for the frame before.
inline uint64_t HashWithFrame(uint64_t hash, uintptr_t pc) { return (hash << 11 | hash >> 53) + Scramble(pc); }

inline uint64_t HashOf(Stack stack) {
  uint64_t hash = 0;
  for (size_t i = 0; i < stack.depth; ++i) hash = HashWithFrame(hash, stack.pcs[i]);
  return hash;
}

void InitStackDepot();

// The stack's modules must be loaded. Gives kNoStack only if memory has run out.
StackId InternStack(Stack stack, uint64_t hash);

Module* StoredModule(StackId id, size_t frame);

// Null until routes.cpp has made one.
struct Route;
std::atomic<const Route*>& StoredRoute(StackId id);

// From now on, equal pcs are not enough: a stored stack must show once more that it has the same modules.
void DoubtStoredStacks();

}  // namespace mdtool
