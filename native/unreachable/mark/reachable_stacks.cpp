#include "unreachable/mark/reachable_stacks.h"

#include <iterator>

namespace mdtool {
namespace {

constexpr size_t kLeastBytes = 1 << 20;
// A stack with less than a hundredth explains nothing.
constexpr size_t kLeastShare = 100;

}  // namespace

void FindLargestReachable(const BlockIndex& blocks, const Marker& marker, const Allocator& allocator,
                          ScanTotals& totals) {
  if (totals.live.bytes - totals.unreachable.bytes < kLeastBytes) return;
  PrivateVector<ReachableStack> stacks;  // By id.
  size_t own_bytes = 0;
  for (BlockId id = 0; id < blocks.size(); ++id) {
    // The stack's id lies in the block's header, a little before it.
    constexpr BlockId kAhead = 16;
    constexpr size_t kHeaderDistance = 48;
    if (blocks.size() - id > kAhead)
      __builtin_prefetch(reinterpret_cast<void*>(blocks[id + kAhead].begin - kHeaderDistance));
    const AddressRange block = blocks[id];
    if (marker.ColorOf(id) != kReachable) continue;
    if (allocator.is_inherited != nullptr && allocator.is_inherited(block.begin)) continue;
    own_bytes += block.size();
    const StackId stack = allocator.stack_of(reinterpret_cast<void*>(block.begin));
    if (stack == kNoStack) continue;
    if (stack >= stacks.size() && !stacks.resize(size_t{stack} + 1)) return;
    stacks[stack].stack = stack;
    stacks[stack].amount += {1, block.size()};
  }
  if (own_bytes < kLeastBytes) return;
  const auto is_small = [&](const ReachableStack& each) { return each.amount.bytes < own_bytes / kLeastShare; };
  std::partial_sort_copy(
      stacks.begin(), std::remove_if(stacks.begin(), stacks.end(), is_small), std::begin(totals.largest_reachable),
      std::end(totals.largest_reachable), [](const ReachableStack& a, const ReachableStack& b) {
        return a.amount.bytes != b.amount.bytes ? a.amount.bytes > b.amount.bytes : a.stack < b.stack;
      });
}

}  // namespace mdtool
