#include "unreachable/mark/fold.h"

#include <tuple>

#include "unwind/stack_depot.h"

namespace mdtool {
namespace {

constexpr Color kSeen = 1;
constexpr Color kClaimed = 2;

struct Head {
  uint64_t stack_hash;  // 0 with no stack.
  BlockId block;
};

struct Group {
  BlockId block;
  Amount referenced;
  Amount similar;
  Amount similar_referenced;
  size_t total_bytes;
};

size_t Backtrace(const Allocator& allocator, uintptr_t address, uintptr_t* frames, size_t capacity) {
  if (allocator.backtrace == nullptr) return 0;
  return std::max<ssize_t>(allocator.backtrace(reinterpret_cast<void*>(address), frames, capacity), 0);
}

uint64_t StackHash(const Allocator& allocator, uintptr_t address) {
  uintptr_t frames[kMaxFrames];
  return HashOf({frames, Backtrace(allocator, address, frames, kMaxFrames)});
}

// Finds the lowest block of each strongly connected component that no other points to, as Kosaraju's method does.
// The first pass starts a walk at each block that no earlier walk has seen, so only a later start can lead to a start.
// Going through the starts backwards, one that is still unclaimed is therefore reached by nothing outside its
// component.
bool FindHeads(const BlockIndex& blocks, Marker& marker, PrivateVector<Head>& heads) {
  PrivateVector<BlockId> starts;
  for (BlockId id = 0; id < blocks.size(); ++id) {
    if (marker.ColorOf(id) != kUnvisited) continue;
    starts.push_back(id);
    marker.PaintBlock(id, kSeen);
  }
  for (; !starts.empty(); starts.pop_back()) {
    if (marker.ColorOf(starts.back()) == kClaimed) continue;
    heads.push_back({0, starts.back()});
    marker.PaintBlock(starts.back(), kClaimed);
  }
  return !starts.failed() && !heads.failed();
}

// `heads` are sorted by stack. Each group counts all that it leads to, also what another group shares. That can take
// quadratic time, so once it has cost many times the marking, a shared block goes to the first group to reach it.
bool GroupHeads(const BlockIndex& blocks, Marker& marker, const PrivateVector<Head>& heads,
                PrivateVector<Group>& groups) {
  const uint64_t budget = 4 * marker.bytes_read() + (256 << 20);
  Color color = kClaimed;
  for (const Head* head = heads.begin(); head != heads.end();) {
    if (marker.bytes_read() < budget) ++color;
    Group group{head->block, marker.PaintBlock(head->block, color), {}, {}, 0};
    const uint64_t stack_hash = head->stack_hash;
    for (++head; head != heads.end() && stack_hash != 0 && head->stack_hash == stack_hash; ++head) {
      group.similar += {1, blocks[head->block].size()};
      group.similar_referenced += marker.PaintBlock(head->block, color);
    }
    group.total_bytes =
        blocks[group.block].size() + group.referenced.bytes + group.similar.bytes + group.similar_referenced.bytes;
    groups.push_back(group);
  }
  return !groups.failed();
}

void Describe(const Group& group, AddressRange block, const Allocator& allocator, LeakRecord& leak) {
  auto* pointer = reinterpret_cast<void*>(block.begin);
  leak.address = block.begin;
  leak.size = block.size();
  leak.referenced = group.referenced;
  leak.similar = group.similar;
  leak.similar_referenced = group.similar_referenced;
  leak.total_bytes = group.total_bytes;
  memcpy(leak.contents, pointer, std::min(leak.size, sizeof leak.contents));
  leak.frame_count = Backtrace(allocator, block.begin, leak.frames, LeakRecord::kFrames);
  leak.stack = allocator.stack_of == nullptr ? kNoStack : allocator.stack_of(pointer);
  leak.Seal();
}

}  // namespace

bool FoldLeaks(const BlockIndex& blocks, Marker& marker, const Allocator& allocator, size_t limit,
               PrivateVector<LeakRecord>& leaks) {
  PrivateVector<Head> heads;
  if (!FindHeads(blocks, marker, heads)) return false;
  for (Head& head : heads) head.stack_hash = StackHash(allocator, blocks[head.block].begin);
  std::sort(heads.begin(), heads.end(), [](const Head& a, const Head& b) {
    return std::tie(a.stack_hash, a.block) < std::tie(b.stack_hash, b.block);
  });

  PrivateVector<Group> groups;
  if (!GroupHeads(blocks, marker, heads, groups)) return false;
  std::sort(groups.begin(), groups.end(), [](const Group& a, const Group& b) {
    return std::tie(b.total_bytes, a.block) < std::tie(a.total_bytes, b.block);
  });

  if (!leaks.resize(std::min(limit, groups.size()))) return false;
  for (size_t i = 0; i < leaks.size(); ++i) Describe(groups[i], blocks[groups[i].block], allocator, leaks[i]);
  return true;
}

}  // namespace mdtool
