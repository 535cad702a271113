#include "unreachable/mark/marker.h"

namespace mdtool {
namespace {

constexpr size_t kSmallBlockBytes = 128;

void PrefetchTargets(AddressRange block, const BlockIndex& blocks) {
  if (block.size() >= sizeof(uintptr_t)) blocks.Prefetch(*reinterpret_cast<const uintptr_t*>(block.begin));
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
  const Node unread{kUnvisited, {Edge::Unread(), Edge::Unread()}};
  if (blocks_[id].size() > kSmallBlockBytes) return unread;
  Node node{kUnvisited, {Edge::None(), Edge::None()}};
  size_t count = 0;
  ForEachEdgeIn(blocks_[id], [&](Edge edge, uintptr_t) { node.edges[count++ % 2] = edge; });
  return count <= 2 ? node : unread;
}

AddressRange Marker::WordsOf(BlockId id) const {
  AddressRange range = blocks_[id];
  while (range.size() >= sizeof(LeakRecord) && reinterpret_cast<const LeakRecord*>(range.begin)->IsSealed()) {
    range.begin += sizeof(LeakRecord);
  }
  return range;
}

void Marker::Reach(BlockId id, Color color) {
  if (nodes_[id].color >= color) return;
  nodes_[id].color = color;
  pending_.push_back(id);
}

void Marker::VisitBlock(BlockId id, Color color) {
  bytes_read_ += blocks_[id].size();
  ForEachEdgeOf(id, [&](Edge edge) { Reach(edge.target(), color); });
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
  ForEachEdgeIn(range, [&](Edge edge, uintptr_t) { Reach(edge.target(), color); });
  VisitPending(color);
}

Amount Marker::PaintBlock(BlockId id, Color color) {
  nodes_[id].color = color;
  VisitBlock(id, color);
  return VisitPending(color);
}

}  // namespace mdtool
