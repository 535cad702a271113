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

// A pointer to a block.
class Edge {
 public:
  Edge() = default;
  Edge(BlockId target, bool is_interior) : bits_(target << 1 | (is_interior ? 1 : 0)) {}
  static Edge None() { return {kNoBlock, true}; }
  static Edge Unread() { return {kNoBlock, false}; }

  BlockId target() const { return bits_ >> 1; }
  bool is_interior() const { return (bits_ & 1) != 0; }  // It is not to the block's first byte.
  bool operator!=(Edge other) const { return bits_ != other.bits_; }

 private:
  uint32_t bits_;
};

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
      const uintptr_t word = WithoutTag(*reinterpret_cast<const uintptr_t*>(address));
      const BlockId target = blocks_.TargetOf(address, word);
      if (target != kNoBlock) visit(Edge(target, blocks_[target].begin != word), address);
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

  Color ColorOf(BlockId id) const { return nodes_[id].color; }
  uint64_t bytes_read() const { return bytes_read_; }
  bool failed() const { return nodes_.failed() || pending_.failed(); }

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
  void Reach(BlockId id, Color color);
  void VisitBlock(BlockId id, Color color);
  Amount VisitPending(Color color);

  const BlockIndex& blocks_;
  PrivateVector<Node> nodes_;
  PrivateVector<BlockId> pending_;
  uint64_t bytes_read_ = 0;
};

}  // namespace mdtool
