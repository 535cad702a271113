#include "scanner/heap/ownership.h"

#include <utility>

namespace mdtool {
namespace {

constexpr Color kShared = 1;
constexpr size_t kMostOthers = 3;

// A whole string, or a good start of one.
bool IsText(AddressRange block) {
  constexpr size_t kLeastLetters = 3, kEnoughLetters = 16;
  const auto* bytes = reinterpret_cast<const uint8_t*>(block.begin);
  const size_t most = std::min(block.size(), kEnoughLetters);
  size_t letters = 0;
  while (letters < most && ((bytes[letters] >= ' ' && bytes[letters] < 0x7f) || bytes[letters] == '\n')) ++letters;
  // A number can look like a few letters, but then the block is not just long enough for them.
  return letters >= kLeastLetters && (letters == most || (bytes[letters] == 0 && block.size() <= 24));
}

}  // namespace

Ownership::Ownership(const Snapshot& snapshot, const BlockIndex& blocks, Marker& marker, Holders& holders)
    : blocks_(blocks), marker_(marker), holders_(holders), type_names_(snapshot.target, snapshot.process.mappings) {}

Shape Ownership::ShapeOf(BlockId id) {
  constexpr size_t kLeastArrayBytes = 512, kLeastArrayPointers = 8;
  const AddressRange block = blocks_[id];
  const uintptr_t first_word = block.size() >= sizeof first_word ? *reinterpret_cast<const uintptr_t*>(block.begin) : 0;
  if (const char* type = type_names_.OfFirstWord(first_word)) {
    const auto [entry, is_new] = type_numbers_.try_emplace(type, types_.size());
    if (is_new) types_.push_back(type);
    return {Shape::kTyped, entry->second};
  }
  size_t pointers = 0, to_starts = 0;
  marker_.ForEachEdgeOf(id, [&](Edge edge) {
    pointers += edge.target() != id ? 1 : 0;
    to_starts += edge.is_interior() ? 0 : 1;
  });
  const uint32_t size_class = Shape::SizeClass(block.size());
  if (pointers == 0) return {IsText(block) ? Shape::kText : Shape::kData, size_class};
  // The chunks of a pool point mostly into the middle of each other.
  return {block.size() >= kLeastArrayBytes && to_starts >= kLeastArrayPointers && 2 * to_starts >= pointers
              ? Shape::kArray
              : Shape::kLinked,
          size_class};
}

// The marker keeps no addresses of pointers, so the first few of a row are looked for again.
void Ownership::NoteOffset(Row& row, BlockId source, BlockId target, ptrdiff_t offset) const {
  constexpr uint8_t kSamples = 16;
  constexpr size_t kMostFieldOffset = 4096;
  if (row.offsets_seen == kSamples) return;
  if (source != kNoBlock && entries_[source].shape.kind != Shape::kArray) {
    const AddressRange block = blocks_[source];
    marker_.ForEachEdgeIn({block.begin, std::min(block.end, block.begin + kMostFieldOffset)},
                          [&](Edge edge, uintptr_t address) {
                            if (edge.target() == target && offset == Row::kNoOffset)
                              offset = static_cast<ptrdiff_t>(address - block.begin);
                          });
  }
  row.offset = row.offsets_seen++ == 0 || row.offset == offset ? offset : Row::kNoOffset;
}

void Ownership::Claim(RowId from, BlockId target, BlockId source, ptrdiff_t offset) {
  Entry& entry = entries_[target];
  entry.row = rows_.Below(from, entry.shape);
  Row& row = rows_[entry.row];
  if (row.parent == from) NoteOffset(row, source, target, offset);
  if (entry.shape.is_leaf()) return;
  if (entry.row == from) {
    in_structure_.push_back(target);
    return;
  }
  // Its like are taken now, and all else in its turn.
  marker_.ForEachEdgeOf(target, [&](Edge edge) {
    Entry& next = entries_[edge.target()];
    if (next.row == kNoRow && Rows::Continues(rows_[entry.row], next.shape))
      Claim(entry.row, edge.target(), target, Row::kNoOffset);
  });
  queue_.push_back(target);
}

void Ownership::Follow(RowId from, Edge edge, BlockId source, ptrdiff_t offset) {
  const BlockId target = edge.target();
  marker_.Prefetch(target);
  const Entry entry = entries_[target];
  if (entry.row != kNoRow) return;
  if (!edge.is_interior() || Rows::Continues(rows_[from], entry.shape)) return Claim(from, target, source, offset);
  if (!is_deferred_[target]) deferred_.push_back({from, target});
  is_deferred_[target] = true;
}

void Ownership::Expand(BlockId id) {
  const RowId row = entries_[id].row;
  marker_.ForEachEdgeOf(id, [&](Edge edge) { Follow(row, edge, id, Row::kNoOffset); });
}

void Ownership::FinishStructure() {
  while (!in_structure_.empty()) {
    const BlockId id = in_structure_.back();
    in_structure_.pop_back();
    Expand(id);
  }
}

void Ownership::FinishPlace() {
  while (!queue_.empty() || !deferred_.empty()) {
    for (; !queue_.empty(); queue_.pop_front()) {
      Expand(queue_.front());
      FinishStructure();
    }
    for (size_t count = deferred_.size(); count > 0; --count, deferred_.pop_front()) {
      const auto [from, target] = deferred_.front();
      if (entries_[target].row == kNoRow) Claim(from, target, kNoBlock, Row::kNoOffset);
      FinishStructure();
    }
  }
}

// A block that two holders reach lies at or below a place where one points into what the other has got.
void Ownership::FindSharing() {
  sharing_.resize(holders_.list().size());
  const auto note = [&](HolderId from, Edge edge) {
    const RowId row = entries_[edge.target()].row;
    if (row == kNoRow || rows_[row].holder == from) return;
    std::vector<HolderId>& others = sharing_[rows_[row].holder].others;
    if (others.size() < kMostOthers && std::find(others.begin(), others.end(), from) == others.end())
      others.push_back(from);
    if (marker_.ColorOf(edge.target()) != kShared) marker_.PaintBlock(edge.target(), kShared);
  };
  for (const Root& root : holders_.roots()) {
    if (root.place != Place::kStack)
      marker_.ForEachEdgeIn(root.words, [&](Edge edge, uintptr_t) { note(root.holder, edge); });
  }
  for (BlockId id = 0; id < blocks_.size(); ++id) {
    const Entry entry = entries_[id];
    if (entry.row == kNoRow || entry.shape.is_leaf()) continue;
    marker_.ForEachEdgeOf(id, [&](Edge edge) { note(rows_[entry.row].holder, edge); });
  }
  for (const Root& root : holders_.roots()) {
    if (root.place == Place::kStack)
      marker_.ForEachEdgeIn(root.words, [&](Edge edge, uintptr_t) { note(root.holder, edge); });
  }
}

void Ownership::AddUp() {
  const std::vector<RowId> heirs = rows_.Settle();
  for (BlockId id = 0; id < blocks_.size(); ++id) {
    const size_t size = blocks_[id].size();
    RowId& row_id = entries_[id].row;
    if (row_id == kNoRow) {
      unreachable_ += {1, size};
      continue;
    }
    Row& row = rows_[row_id = heirs[row_id]];
    row.own += {1, size};
    row.min_size = std::min(row.min_size, size);
    row.max_size = std::max(row.max_size, size);
    // One from the middle is more typical than the first.
    if ((row.own.blocks & (row.own.blocks - 1)) == 0) row.sample = id;
    if (marker_.ColorOf(id) == kShared) sharing_[row.holder].bytes += size;
  }
}

bool Ownership::Assign(const RootLayout& layout) {
  if (!entries_.resize(blocks_.size())) return false;
  for (BlockId id = 0; id < blocks_.size(); ++id) entries_[id] = {ShapeOf(id), kNoRow};
  is_deferred_.resize(blocks_.size());

  Place place = Place::kGlobal;
  for (const Root& root : holders_.roots()) {
    if (std::exchange(place, root.place) != root.place) FinishPlace();
    const RowId top = rows_.TopOf(root.holder, root.place);
    const Holder& holder = holders_.list()[root.holder];
    const bool has_fields = holder.kind == Holder::Kind::kGlobal && holder.is_named;
    marker_.ForEachEdgeIn(root.words, [&](Edge edge, uintptr_t address) {
      Follow(top, edge, kNoBlock, has_fields ? static_cast<ptrdiff_t>(address - holder.extent.begin) : Row::kNoOffset);
      FinishStructure();
    });
  }
  FinishPlace();

  const RowId libc = rows_.TopOf(holders_.OfLibc(), Place::kMapping);
  for (const BlockId id : layout.blocks_in_hand) Follow(libc, {id, false}, kNoBlock, Row::kNoOffset);
  FinishStructure();
  FinishPlace();
  FindSharing();
  // What these point to is an ended thread's, so nothing is followed from them.
  for (const BlockId id : layout.cached_blocks) {
    if (entries_[id].row == kNoRow) entries_[id].row = rows_.Below(libc, {Shape::kData, entries_[id].shape.detail});
  }
  AddUp();
  return !in_structure_.failed() && !marker_.failed();
}

}  // namespace mdtool
