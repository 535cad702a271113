// Chooses the blocks that get a guard page, which costs as much as a hundred other calls. A bug belongs to a call
// stack, so it takes the first blocks of each stack, and few of the rest. It only counts, so a run can be repeated.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>

#include "base/json_writer.h"
#include "shim/heap/thread_state.h"
#include "unwind/stack.h"

namespace mdtool {

// Stands for a call stack. Two may share one.
using StackKey = uint32_t;

struct StackCounts {
  static constexpr uint8_t kHot = 64;
  // The first keys are stack ids, and the rest are hashes, for blocks that have no stack.
  static constexpr StackKey kIdKeys = 1 << 19, kHashKeys = 1 << 16;

  std::atomic<uint8_t> allocations;  // Up to kHot.
  std::atomic<bool> has_been_guarded;
  std::atomic<uint16_t> live_guarded;
};

extern StackCounts* stack_counts __attribute__((visibility("hidden")));
// While it is set, the blocks of hot stacks are candidates too.
extern std::atomic<bool> guards_every_block __attribute__((visibility("hidden")));

// False if memory ran out.
bool InitSampler();

// In a fork's child, which has its own first blocks, and its own figures.
void RestartSampler();

inline StackKey KeyOf(StackId stack, const CallerFrame& caller) {
  if (stack != kNoStack) return stack % StackCounts::kIdKeys;
  return StackCounts::kIdKeys + HashOfInnermostCalls(caller) % StackCounts::kHashKeys;
}

inline bool IsHot(StackKey key) {
  return stack_counts[key].allocations.load(std::memory_order_relaxed) == StackCounts::kHot;
}

// For most allocations, which are from a hot stack and no sample: counts them, and gives true.
inline bool CountIfPassedOver(StackKey key) {
  ThreadSlot* thread = thread_state.slot;
  if (thread == nullptr || thread->calls_to_next_sample <= 1 || guards_every_block.load(std::memory_order_relaxed) ||
      !IsHot(key))
    return false;
  --thread->calls_to_next_sample;
  return true;
}

// Counts any other allocation, and tells if it is to be guarded. `may_be_slow` is for a large block that realloc would
// have to copy at each step of its growth.
bool ChooseForGuard(StackKey key, size_t size, bool may_be_slow);

// `extra_bytes` is what the block's pages take beyond its size.
void CountGuarded(StackKey key, size_t extra_bytes);
void CountGuardedFreed(StackKey key, size_t extra_bytes);

// How many of the allocations and of the stacks had a guard page.
void AddGuardCoverage(JsonWriter& json);

}  // namespace mdtool
