// Gives each reachable block to one holder, and to one row below it.
//
// The holders of one Place set out together, and go breadth first, so a block goes to the nearest and shows its
// shortest path. But whoever reaches a list or a tree takes all of it at once. A pointer into the middle of a block
// counts only after all others, since it is more often a cursor or a leftover than an owner.
#pragma once

#include <deque>

#include "scanner/heap/rows.h"
#include "scanner/type_names.h"

namespace mdtool {

struct Sharing {
  size_t bytes = 0;
  std::vector<HolderId> others;  // The first few that were found to point into it.
};

class Ownership {
 public:
  Ownership(const Snapshot& snapshot, const BlockIndex& blocks, Marker& marker, Holders& holders);

  // False if memory ran out.
  bool Assign(const RootLayout& layout);

  const Rows& rows() const { return rows_; }
  // kNoRow if it is unreachable.
  RowId RowOf(BlockId id) const { return entries_[id].row; }
  const char* TypeOf(Shape shape) const { return shape.kind == Shape::kTyped ? types_[shape.detail] : nullptr; }
  const Sharing& SharingOf(HolderId holder) const { return sharing_[holder]; }
  Amount unreachable() const { return unreachable_; }

 private:
  struct Entry {
    Shape shape;
    RowId row;
  };
  struct Deferred {
    RowId from;
    BlockId target;
  };

  Shape ShapeOf(BlockId id);
  void Follow(RowId from, Edge edge, BlockId source, ptrdiff_t offset);
  void Claim(RowId from, BlockId target, BlockId source, ptrdiff_t offset);
  void NoteOffset(Row& row, BlockId source, BlockId target, ptrdiff_t offset) const;
  void Expand(BlockId id);
  void FinishStructure();
  void FinishPlace();
  void FindSharing();
  void AddUp();

  const BlockIndex& blocks_;
  Marker& marker_;
  Holders& holders_;
  TypeNames type_names_;
  std::unordered_map<const char*, uint32_t> type_numbers_;
  std::vector<const char*> types_;

  Rows rows_;
  PrivateVector<Entry> entries_;
  PrivateVector<BlockId> in_structure_;  // Claimed, and to be expanded first.
  std::deque<BlockId> queue_;
  std::deque<Deferred> deferred_;
  std::vector<bool> is_deferred_;
  std::vector<Sharing> sharing_;
  Amount unreachable_{};
};

}  // namespace mdtool
