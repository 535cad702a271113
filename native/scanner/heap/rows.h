// The tree below the holders. A row stands for like blocks that are reached the same way, so its size does not follow
// the number of blocks.
#pragma once

#include <unordered_map>
#include <vector>

#include "scanner/heap/holders.h"

namespace mdtool {

// What a block looks like.
struct Shape {
  enum Kind : uint32_t {
    kTop,     // No block: a holder's own row.
    kTyped,   // It has a vtable.
    kLinked,  // It has pointers.
    kArray,   // It is large, and has many.
    kText,
    kData,
  };

  Kind kind : 3;
  uint32_t detail : 29;  // The type's number, or else the size's class.

  static uint32_t SizeClass(size_t size) {
    return size <= kExactBytes ? size : kExactBytes + 64 - __builtin_clzll(size);
  }
  bool is_leaf() const { return kind == kText || kind == kData; }
  uint32_t bits() const { return detail << 3 | kind; }

  static constexpr size_t kExactBytes = 1024;
};

using RowId = uint32_t;
constexpr RowId kNoRow = UINT32_MAX;

struct Row {
  static constexpr ptrdiff_t kNoOffset = -1;

  RowId parent;
  HolderId holder;
  Shape shape;
  Place place;
  uint16_t depth;
  bool is_linked = false;  // Its blocks lead to more of its blocks.
  bool is_mixed = false;   // A structure of untyped blocks of several sizes.
  uint8_t offsets_seen = 0;
  ptrdiff_t offset = kNoOffset;  // Of the pointer in its parent, while that is always the same.

  Amount own{};
  size_t min_size = SIZE_MAX;
  size_t max_size = 0;
  BlockId sample = kNoBlock;
};

class Rows {
 public:
  RowId TopOf(HolderId holder, Place place);

  // The row for a block that a block of `parent` points to. It can be the parent, or a row above it.
  RowId Below(RowId parent, Shape shape) {
    Row& row = rows_[parent];
    if (!Continues(row, shape)) return FindBelow(parent, shape);
    row.is_linked = true;
    return parent;
  }

  // Whether such a block is one more node of the row's list or tree. The last nodes have no pointers.
  static bool Continues(const Row& row, Shape shape) {
    if (row.shape.kind == Shape::kTyped) return row.shape.bits() == shape.bits();
    if (row.shape.kind != Shape::kLinked) return false;
    return (shape.kind == Shape::kLinked && row.is_mixed) ||
           ((shape.kind == Shape::kLinked || shape.kind == Shape::kData) && shape.detail == row.shape.detail);
  }

  // A row turns out to be mixed only after rows have been made below it. This folds those in, and gives each row's
  // heir.
  std::vector<RowId> Settle();

  Row& operator[](RowId id) { return rows_[id]; }
  const Row& operator[](RowId id) const { return rows_[id]; }
  RowId size() const { return static_cast<RowId>(rows_.size()); }

 private:
  static uint64_t KeyOf(uint32_t owner, Shape shape) { return uint64_t{owner} << 32 | shape.bits(); }

  RowId FindBelow(RowId parent, Shape shape);
  RowId FindRecursion(RowId parent, Shape shape);

  std::vector<Row> rows_;
  std::unordered_map<uint64_t, RowId> steps_;      // By the parent and the shape.
  std::unordered_map<uint64_t, RowId> deep_rows_;  // By the holder and the shape.
  std::unordered_map<uint64_t, RowId> tops_;
};

}  // namespace mdtool
