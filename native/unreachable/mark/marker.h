// Follows pointers from block to block, with a work list and no recursion.
#pragma once

#include "base/align.h"
#include "unreachable/mark/block_index.h"
#include "unreachable/scan/leak_record.h"

namespace mdtool {

// Each walk has a colour, and enters only blocks of a lower one. So one array serves for marking and for each later
// walk among the leaks, and is never cleared.
using Color = uint32_t;
constexpr Color kUnvisited = 0;
constexpr Color kReachable = UINT32_MAX;

class Marker {
 public:
  explicit Marker(const BlockIndex& blocks);

  // Paints all that the words in a range lead to.
  void PaintFrom(AddressRange range, Color color);
  // Paints a block and all that it leads to. Gives what was painted besides the block.
  Amount PaintBlock(BlockId id, Color color);
  // Paints a block, but nothing that it points to.
  void PaintAlone(BlockId id, Color color) { nodes_[id].color = color; }

  // Calls `visit(edge, address)` for each aligned word that points into a block.
  template <typename Visit>
  void ForEachEdgeIn(AddressRange range, Visit visit) const {
    const uintptr_t end = AlignDown(range.end, sizeof end);
    for (uintptr_t address = AlignUp(range.begin, sizeof end); address < end; address += sizeof end) {
      const Edge edge = blocks_.EdgeOf(address, WithoutTag(*reinterpret_cast<const uintptr_t*>(address)));
      if (edge != Edge::None()) visit(edge, address);
    }
  }

  // Calls `visit(edge)` for each pointer of a block's.
  template <typename Visit>
  void ForEachEdgeOf(BlockId id, Visit visit) const {
    const auto [first, second] = nodes_[id].edges;
    if (first != Edge::Unread()) {
      if (first != Edge::None()) visit(first);
      if (second != Edge::None()) visit(second);
    } else {
      ForEachEdgeIn(WordsOf(id), [&](Edge edge, uintptr_t) { visit(edge); });
    }
  }

  // Starts loading what ForEachEdgeOf will need.
  __attribute__((always_inline)) void Prefetch(BlockId id) const { __builtin_prefetch(&nodes_[id]); }

  Color ColorOf(BlockId id) const { return nodes_[id].color; }
  uint64_t bytes_read() const { return bytes_read_; }
  bool failed() const { return nodes_.failed() || shortcuts_.failed() || pending_.failed(); }

 private:
  // Most blocks are small and point to two others at most. Reading those once, in order of address, spares a walk
  // along a scattered list two cache misses at each step.
  struct Node {
    Color color;
    Edge edges[2];  // Unread for any other block.
  };

  // arm64 ignores a pointer's top byte, and programs keep tags there.
  static uintptr_t WithoutTag(uintptr_t word) {
#if defined(__aarch64__)
    return word << 8 >> 8;
#else
    return word;
#endif
  }

  Node NodeOf(BlockId id) const;
  AddressRange WordsOf(BlockId id) const;
  void FindShortcuts();
  void Reach(BlockId id, Color color);
  void Arrive(Color color);
  void VisitBlock(BlockId id, Color color);
  Amount VisitPending(Color color);

  const BlockIndex& blocks_;
  PrivateVector<Node> nodes_;
  // A walk along a list waits for memory at every step. So one block in kStride knows a block far down its list, from
  // where a second walk can go on meanwhile.
  static constexpr BlockId kStride = 64;
  PrivateVector<BlockId> shortcuts_;
  // Blocks that have been reached, and whose nodes are being loaded. A ring.
  static constexpr size_t kLanes = 16;
  BlockId loading_[kLanes] = {};
  size_t reached_ = 0, arrived_ = 0;
  PrivateVector<BlockId> pending_;
  uint64_t bytes_read_ = 0;
};

}  // namespace mdtool
