#include "unreachable/mark/marker.h"

#include <utility>

namespace mdtool {
namespace {

constexpr size_t kSmallBlockBytes = 128;

// Out of line, gcc would take it for a function with no effect, and drop the call.
__attribute__((always_inline)) inline void PrefetchTargets(AddressRange block, const BlockIndex& blocks) {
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
  FindShortcuts();
}

// Many walks take turns, so that their waits for memory overlap.
void Marker::FindShortcuts() {
  struct Lane {
    BlockId start, previous, current;
    size_t steps_left;
  };
  Lane lanes[kLanes] = {};
  if (!shortcuts_.resize((blocks_.size() + kStride - 1) / kStride)) return;
  BlockId next_start = 0;
  for (bool is_any_busy = true; is_any_busy;) {
    is_any_busy = false;
    for (Lane& lane : lanes) {
      if (lane.steps_left == 0 && next_start >= blocks_.size()) continue;
      if (lane.steps_left == 0) lane = {next_start, next_start, next_start, 8 * kStride}, next_start += kStride;
      is_any_busy = true;
      const auto [first, second] = nodes_[lane.current].edges;
      const BlockId onward = first.target() == lane.previous ? second.target() : first.target();
      const bool goes_on = onward < blocks_.size();
      if (goes_on) lane.previous = std::exchange(lane.current, onward), Prefetch(onward);
      shortcuts_[lane.start / kStride] = lane.current;
      lane.steps_left = goes_on && onward % kStride != 0 ? lane.steps_left - 1 : 0;
    }
  }
}

// Left to itself, gcc makes a call for each pointer's search among the zones.
__attribute__((flatten)) Marker::Node Marker::NodeOf(BlockId id) const {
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
  if (reached_ - arrived_ == kLanes) Arrive(color);
  Prefetch(id);
  __builtin_prefetch(&blocks_[id]);
  loading_[reached_++ % kLanes] = id;
}

void Marker::Arrive(Color color) {
  const BlockId id = loading_[arrived_++ % kLanes];
  if (nodes_[id].color >= color) return;
  nodes_[id].color = color;
  pending_.push_back(id);
}

void Marker::VisitBlock(BlockId id, Color color) {
  bytes_read_ += blocks_[id].size();
  ForEachEdgeOf(id, [&](Edge edge) { Reach(edge.target(), color); });
  // Among leaks, a shortcut could pass a block that has been painted alone.
  if (id % kStride == 0 && color == kReachable) Reach(shortcuts_[id / kStride], color);
}

Amount Marker::VisitPending(Color color) {
  Amount painted{};
  while (!pending_.empty() || arrived_ != reached_) {
    if (pending_.empty()) {
      Arrive(color);
      continue;
    }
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
