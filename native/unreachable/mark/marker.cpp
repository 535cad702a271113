#include "unreachable/mark/marker.h"

#include "base/align.h"

namespace mdtool {
namespace {

// arm64 ignores a pointer's top byte, and programs keep tags there.
uintptr_t WithoutTag(uintptr_t word) {
#if defined(__aarch64__)
  return word << 8 >> 8;
#else
  return word;
#endif
}

constexpr size_t kSmallBlockBytes = 128;

void PrefetchTargets(AddressRange block, const BlockIndex& blocks) {
  if (block.size() >= sizeof(uintptr_t)) blocks.Prefetch(*reinterpret_cast<const uintptr_t*>(block.begin));
}

// Calls `visit` with the block, or kNoBlock, that each aligned word points into.
template <typename Visit>
void ForEachTarget(AddressRange range, const BlockIndex& blocks, Visit visit) {
  const auto* word = reinterpret_cast<const uintptr_t*>(AlignUp(range.begin, sizeof(uintptr_t)));
  const auto* end = reinterpret_cast<const uintptr_t*>(AlignDown(range.end, sizeof(uintptr_t)));
  for (; word < end; ++word) visit(blocks.TargetOf(reinterpret_cast<uintptr_t>(word), WithoutTag(*word)));
}

}  // namespace

Marker::Marker(const BlockIndex& blocks) : blocks_(blocks) {
  if (!nodes_.resize(blocks.size())) return;
  constexpr BlockId kLookAhead = 16;
  for (BlockId id = 0; id < blocks.size(); ++id) {
    if (blocks.size() - id > kLookAhead) PrefetchTargets(blocks[id + kLookAhead], blocks);
    nodes_[id] = NodeOf(id);
  }
}

Marker::Node Marker::NodeOf(BlockId id) const {
  const Node unread{kUnvisited, {id, id}};
  if (blocks_[id].size() > kSmallBlockBytes) return unread;
  Node node{kUnvisited, {kNoBlock, kNoBlock}};
  size_t count = 0;
  ForEachTarget(blocks_[id], blocks_, [&](BlockId target) {
    if (target != kNoBlock) node.targets[count++ % 2] = target;
  });
  return count <= 2 ? node : unread;
}

void Marker::Visit(BlockId id, Color color) {
  if (id == kNoBlock || nodes_[id].color >= color) return;
  nodes_[id].color = color;
  pending_.push_back(id);
}

void Marker::VisitWords(AddressRange range, Color color) {
  ForEachTarget(range, blocks_, [&](BlockId target) { Visit(target, color); });
}

void Marker::VisitBlock(BlockId id, Color color) {
  AddressRange range = blocks_[id];
  bytes_read_ += range.size();
  const auto [first, second] = nodes_[id].targets;
  if (first != id || second != id) {
    Visit(first, color);
    Visit(second, color);
    return;
  }
  while (range.size() >= sizeof(LeakRecord) && reinterpret_cast<const LeakRecord*>(range.begin)->IsSealed()) {
    range.begin += sizeof(LeakRecord);
  }
  VisitWords(range, color);
}

Amount Marker::VisitPending(Color color) {
  Amount painted{};
  while (!pending_.empty()) {
    const BlockId id = pending_.back();
    pending_.pop_back();
    painted += {1, blocks_[id].size()};
    VisitBlock(id, color);
  }
  return painted;
}

void Marker::PaintFrom(AddressRange range, Color color) {
  VisitWords(range, color);
  VisitPending(color);
}

void Marker::PaintBlockAt(uintptr_t address, Color color) {
  const BlockId id = blocks_.Find(address);
  if (id != kNoBlock && blocks_[id].begin == address) Visit(id, color);
  VisitPending(color);
}

Amount Marker::PaintBlock(BlockId id, Color color) {
  nodes_[id].color = color;
  VisitBlock(id, color);
  return VisitPending(color);
}

}  // namespace mdtool
