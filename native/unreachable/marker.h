// Follows pointers from block to block, with a work list and no recursion.
#pragma once

#include "unreachable/block_index.h"
#include "unreachable/leak_record.h"

namespace mdtool {

// Each walk has a colour, and enters only blocks of a lower one. So one array serves for marking and for each later
// walk among the leaks, and is never cleared.
using Color = uint32_t;
constexpr Color kUnvisited = 0;
constexpr Color kReachable = UINT32_MAX;

class Marker {
 public:
  explicit Marker(const BlockIndex& blocks) : blocks_(blocks) { colors_.resize(blocks.size()); }

  // Paints all that the words in a range lead to.
  void PaintFrom(AddressRange range, Color color);
  // Paints a block and all that it leads to. Gives what was painted besides the block.
  Amount PaintBlock(BlockId id, Color color);

  Color ColorOf(BlockId id) const { return colors_[id]; }
  uint64_t bytes_read() const { return bytes_read_; }
  bool failed() const { return colors_.failed() || pending_.failed(); }

 private:
  void VisitWords(AddressRange range, Color color);
  void VisitBlock(BlockId id, Color color);
  Amount VisitPending(Color color);

  const BlockIndex& blocks_;
  PrivateVector<Color> colors_;
  PrivateVector<BlockId> pending_;
  uint64_t bytes_read_ = 0;
};

}  // namespace mdtool
