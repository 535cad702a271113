// Follows pointers from block to block, with a work list and no recursion.
#pragma once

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
  // The same for the block that begins at an address, if one does.
  void PaintBlockAt(uintptr_t address, Color color);
  // Paints a block and all that it leads to. Gives what was painted besides the block.
  Amount PaintBlock(BlockId id, Color color);
  // Paints a block, but nothing that it points to.
  void PaintAlone(BlockId id, Color color) { nodes_[id].color = color; }

  Color ColorOf(BlockId id) const { return nodes_[id].color; }
  uint64_t bytes_read() const { return bytes_read_; }
  bool failed() const { return nodes_.failed() || pending_.failed(); }

 private:
  // Most blocks are small and point to two others at most. Reading those once, in order of address, spares a walk
  // along a scattered list two cache misses at each step.
  struct Node {
    Color color;
    BlockId targets[2];  // kNoBlock where there are fewer. Both the block's own id where it must be read.
  };

  Node NodeOf(BlockId id) const;
  void Visit(BlockId id, Color color);
  void VisitWords(AddressRange range, Color color);
  void VisitBlock(BlockId id, Color color);
  Amount VisitPending(Color color);

  const BlockIndex& blocks_;
  PrivateVector<Node> nodes_;
  PrivateVector<BlockId> pending_;
  uint64_t bytes_read_ = 0;
};

}  // namespace mdtool
