#include "shim/guard_pages/sampler.h"

#include <algorithm>

#include "base/private_memory.h"
#include "shim/guard_pages/page_access.h"
#include "shim/options/options.h"
#include "unwind/hash_slots.h"

namespace mdtool {

StackCounts* stack_counts;
std::atomic<bool> guards_every_block;

namespace {

// Figures of guarded calls are in small blocks. A large one counts for more, since each of its pages is new.
struct Budget {
  int opening;        // For the first blocks of the process, whatever their stacks.
  int first_blocks;   // For the first block of each stack.
  int early_blocks;   // For the next ones, until the stack is hot.
  uint32_t interval;  // The mean number of a thread's calls between samples.
};
constexpr Budget kBesideOtherChecks{4096, 65536, 1024, 4096};
constexpr Budget kAlone{1024, 16384, 512, 8192};

// What each sample adds to the accounts, so that a stack that comes late finds them full again.
constexpr int kEarnedForFirstBlocks = 2, kEarnedForEarlyBlocks = 8;

class Account {
 public:
  void Open(int most) { balance_ = most_ = most; }
  void Earn(int amount) {
    if (balance_.load(std::memory_order_relaxed) < most_) balance_ += amount;
  }
  // The higher the rank, the more of the balance is kept for others: none, a half, two thirds, and so on.
  bool Spend(int cost, int rank = 0) {
    if (balance_.load(std::memory_order_relaxed) <= most_ - most_ / (rank + 1)) return false;
    balance_ -= cost;
    return true;
  }

 private:
  std::atomic<int> balance_;
  int most_;
};

constexpr size_t kCountsBytes = (StackCounts::kIdKeys + StackCounts::kHashKeys) * sizeof(StackCounts);

Budget budget;
Account opening, first_blocks, early_blocks;
std::atomic<size_t> live_blocks, extra_memory;
std::atomic<size_t> seen_stacks, guarded_stacks;
std::atomic<uint64_t> guarded_allocations;

int CostOf(size_t size) { return 1 + static_cast<int>(std::min<size_t>(size >> 14, 255)); }

// Stacks whose guarded blocks stay alive give way to those that have few, so that sampling never ends.
bool HasRoom(const StackCounts& counts) {
  constexpr size_t kMostMebibytes = 52;
  const unsigned live = counts.live_guarded;
  const size_t mebibytes = live == 0                               ? kMostMebibytes
                           : live < 4 || options.guards_all_blocks ? 46
                           : live < 32                             ? 38
                                                                   : 28;
  return extra_memory < mebibytes << 20 && live_blocks < MostOpenRuns() / kMostMebibytes * mebibytes;
}

// Counts the call. The intervals vary, or the samples could keep step with a loop.
bool IsSampleDue() {
  const ScopedHeapChange claims_slot;
  ThreadSlot& thread = *thread_state.slot;
  const bool is_due = thread.calls_to_next_sample == 1;
  if (thread.calls_to_next_sample <= 1) {
    const uint32_t calls = budget.interval / 2 + (Scramble(thread.calls_at_next_sample) >> 32) % budget.interval;
    thread.calls_at_next_sample += calls;
    thread.calls_to_next_sample += calls;
  }
  --thread.calls_to_next_sample;
  return is_due;
}

bool Afford(unsigned earlier_allocations, bool is_sample, int cost) {
  if (guards_every_block && opening.Spend(cost)) return true;
  if (!options.guards_all_blocks && guards_every_block) guards_every_block = false;
  if (earlier_allocations == 0) return first_blocks.Spend(cost);
  if (is_sample) return cost == 1 || first_blocks.Spend(cost, 1);
  return earlier_allocations < StackCounts::kHot && early_blocks.Spend(cost, 31 - __builtin_clz(earlier_allocations));
}

}  // namespace

bool InitSampler() {
  budget = options.has_only_guard_pages ? kAlone : kBesideOtherChecks;
  opening.Open(budget.opening);
  first_blocks.Open(budget.first_blocks);
  early_blocks.Open(budget.early_blocks);
  guards_every_block = true;
  stack_counts = static_cast<StackCounts*>(MapPrivate(kCountsBytes));
  return stack_counts != nullptr;
}

void RestartSampler() {
  StackCounts* inherited = stack_counts;
  if (InitSampler()) {
    UnmapPrivate(inherited);
  } else {
    stack_counts = inherited;
    std::fill_n(reinterpret_cast<char*>(inherited), kCountsBytes, 0);
  }
  seen_stacks = guarded_stacks = 0;
  guarded_allocations = 0;
  for (ThreadSlot* slot = FirstThreadSlot(); slot != nullptr; slot = slot->next) {
    slot->calls_at_next_sample = slot->calls_to_next_sample = 0;
  }
}

bool ChooseForGuard(StackKey key, size_t size, bool may_be_slow) {
  const bool is_sample = IsSampleDue();
  if (is_sample) {
    first_blocks.Earn(kEarnedForFirstBlocks);
    early_blocks.Earn(kEarnedForEarlyBlocks);
  }
  StackCounts& counts = stack_counts[key];
  uint8_t earlier = counts.allocations.load(std::memory_order_relaxed);
  while (earlier < StackCounts::kHot && !counts.allocations.compare_exchange_weak(earlier, earlier + 1)) continue;
  if (earlier == 0) ++seen_stacks;
  if (!HasRoom(counts)) return false;
  return (options.guards_all_blocks && !may_be_slow) || Afford(earlier, is_sample, CostOf(size));
}

void CountGuarded(StackKey key, size_t extra_bytes) {
  StackCounts& counts = stack_counts[key];
  if (!counts.has_been_guarded.exchange(true)) ++guarded_stacks;
  if (counts.live_guarded < UINT16_MAX) ++counts.live_guarded;
  ++guarded_allocations;
  ++live_blocks;
  extra_memory += extra_bytes;
}

void CountGuardedFreed(StackKey key, size_t extra_bytes) {
  // It may be a parent's block.
  if (stack_counts[key].live_guarded > 0) --stack_counts[key].live_guarded;
  --live_blocks;
  extra_memory -= extra_bytes;
}

void AddGuardCoverage(JsonWriter& json) {
  // Other threads may still be counting, so each part is read before its whole.
  const uint64_t guarded = guarded_allocations;
  const size_t stacks = guarded_stacks;
  uint64_t allocations = 0;
  for (const ThreadSlot* slot = FirstThreadSlot(); slot != nullptr; slot = slot->next) {
    allocations += slot->calls_at_next_sample - slot->calls_to_next_sample;
  }
  json.Number("guardedAllocations", guarded);
  json.Number("allocations", std::max(allocations, guarded));
  json.Number("guardedStacks", stacks);
  json.Number("stacks", seen_stacks);
  if (options.guard_page_side == GuardPageSide::kFront) json.Flag("isFront", true);
  if (options.guards_all_blocks) json.Flag("isAll", true);
}

}  // namespace mdtool
