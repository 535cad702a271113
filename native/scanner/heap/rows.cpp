#include "scanner/heap/rows.h"

#include <numeric>

namespace mdtool {
namespace {

// From these depths on, a holder has one row for each shape. A graph of many types has too many paths to list.
constexpr uint16_t kMostTypedDepth = 8, kMostDepth = 14;
constexpr size_t kMostRows = 1 << 17;

// Strings, buffers and arrays are alike whatever their exact size.
Shape ShapeOfRow(Shape shape) {
  if (shape.kind == Shape::kText || shape.kind == Shape::kArray) return {shape.kind, 0};
  if (shape.kind != Shape::kData) return shape;
  return {shape.kind, shape.detail <= Shape::kExactBytes ? 0U : shape.detail <= Shape::SizeClass(64 << 10) ? 1U : 2U};
}

}  // namespace

RowId Rows::TopOf(HolderId holder, Place place) {
  const auto [entry, is_new] = tops_.try_emplace(uint64_t{holder} << 8 | static_cast<uint8_t>(place), size());
  if (is_new) rows_.push_back({kNoRow, holder, {Shape::kTop, 0}, place, 0});
  return entry->second;
}

// A type that comes again below itself is a recursion. Sizes meet by chance, so an untyped shape must come a third
// time.
RowId Rows::FindRecursion(RowId parent, Shape shape) {
  int times = 0;
  for (RowId above = parent; above != kNoRow; above = rows_[above].parent) {
    Row& row = rows_[above];
    if (shape.kind == Shape::kLinked && row.shape.kind != Shape::kLinked) break;
    if (row.shape.bits() != shape.bits() || ++times < (shape.kind == Shape::kTyped ? 1 : 2)) continue;
    row.is_linked = true;
    row.is_mixed = shape.kind == Shape::kLinked;
    return above;
  }
  return kNoRow;
}

RowId Rows::FindBelow(RowId parent, Shape shape) {
  shape = ShapeOfRow(shape);
  if (const auto step = steps_.find(KeyOf(parent, shape)); step != steps_.end()) return step->second;
  const Row above = rows_[parent];
  RowId found = shape.is_leaf() ? kNoRow : FindRecursion(parent, shape);
  const bool is_deep = above.depth >= (shape.kind == Shape::kTyped ? kMostTypedDepth : kMostDepth);
  if (found == kNoRow && !shape.is_leaf() && (is_deep || size() > kMostRows)) {
    const auto [entry, is_new] = deep_rows_.try_emplace(KeyOf(above.holder, shape), size());
    if (!is_new) found = entry->second;
  }
  if (found == kNoRow) {
    found = size();
    rows_.push_back({parent, above.holder, shape, above.place, static_cast<uint16_t>(above.depth + 1)});
  }
  return steps_[KeyOf(parent, shape)] = found;
}

std::vector<RowId> Rows::Settle() {
  // The first nodes of a mixed list have made a chain of rows before a size came a third time.
  for (RowId id = size(); id-- > 0;) {
    const Row& row = rows_[id];
    if (!row.is_mixed || rows_[row.parent].shape.kind != Shape::kLinked) continue;
    rows_[row.parent].is_mixed = rows_[row.parent].is_linked = true;
  }
  std::vector<RowId> heirs(size());
  std::iota(heirs.begin(), heirs.end(), 0);
  steps_.clear();
  for (RowId id = 0; id < size(); ++id) {
    Row& row = rows_[id];
    if (row.parent == kNoRow) continue;
    if (heirs[row.parent] != row.parent) row.offset = Row::kNoOffset;
    row.parent = heirs[row.parent];
    const bool folds = rows_[row.parent].is_mixed && row.shape.kind == Shape::kLinked;
    heirs[id] = folds ? row.parent : steps_.try_emplace(KeyOf(row.parent, row.shape), id).first->second;
    Row& heir = rows_[heirs[id]];
    heir.is_linked |= row.is_linked;
    heir.is_mixed |= row.is_mixed;
  }
  return heirs;
}

}  // namespace mdtool
