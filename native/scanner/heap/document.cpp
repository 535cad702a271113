// The part of the document that tells where the memory is, and what holds it.
#include "scanner/document.h"

#include <queue>
#include <utility>

#include "base/clock.h"
#include "scanner/heap/ownership.h"
#include "scanner/heap/resident.h"
#include "symbols/demangle.h"
#include "unreachable/mark/sweep.h"

namespace mdtool {
namespace {

constexpr size_t kMostHolders = 500, kMostRows = 2000, kMostChildren = 12, kMostMappings = 20, kMostStacksOfRow = 3;
constexpr uint16_t kMostShownDepth = 32;

// The longest run of letters near a block's start.
std::string PreviewOf(AddressRange block, bool is_text) {
  constexpr size_t kSearchedBytes = 192, kMostLetters = 48;
  const size_t least_letters = is_text ? 1 : 7;
  const std::string_view bytes(reinterpret_cast<const char*>(block.begin), std::min(block.size(), kSearchedBytes));
  std::string_view best;
  for (size_t start = 0, end = 0; start < bytes.size() && (best.empty() || !is_text); start = ++end) {
    while (end < bytes.size() && bytes[end] >= ' ' && bytes[end] < 0x7f) ++end;
    if (end - start > best.size()) best = bytes.substr(start, end - start);
  }
  return std::string(best.size() < least_letters ? "" : best.substr(0, kMostLetters));
}

class HeapWriter {
 public:
  HeapWriter(const Snapshot& snapshot, const BlockIndex& blocks, const Holders& holders, const Ownership& ownership,
             bool with_contents, Document& json)
      : snapshot_(snapshot),
        blocks_(blocks),
        holders_(holders.list()),
        ownership_(ownership),
        with_contents_(with_contents),
        rows_(ownership.rows()),
        branches_(rows_.size() + holders_.size()),
        json_(json) {}

  void Write(const ResidentMemory& memory) {
    BuildBranches();
    ChooseRows();
    CountAllocations();
    json_.Object("memory", [&] { WriteMemory(memory); });
    json_.List("mappings", [&] { WriteMappings(memory); });
    json_.List("holders", [&] { WriteHolders(); });
  }

 private:
  struct Allocation {
    Amount amount;
    BlockId sample;
  };

  // A row or, after the rows, a holder.
  struct Branch {
    Amount total;
    std::vector<RowId> children;  // The largest first.
    bool is_shown;
    std::map<size_t, Allocation> allocations;  // By stack.
  };

  Branch& BranchOf(HolderId holder) { return branches_[rows_.size() + holder]; }

  void BuildBranches() {
    for (RowId id = 0; id < rows_.size(); ++id) {
      const Row& row = rows_[id];
      if (row.own.blocks == 0) continue;
      (rows_[row.parent].shape.kind == Shape::kTop ? BranchOf(row.holder) : branches_[row.parent])
          .children.push_back(id);
    }
    // A row comes after its parent.
    for (RowId id = rows_.size(); id-- > 0;) Sum(branches_[id], rows_[id].own);
    for (HolderId id = 0; id < holders_.size(); ++id) {
      Sum(BranchOf(id), {});
      if (BranchOf(id).total.blocks > 0) ranking_.push_back(id);
    }
    std::stable_sort(ranking_.begin(), ranking_.end(),
                     [&](HolderId a, HolderId b) { return BranchOf(a).total.bytes > BranchOf(b).total.bytes; });
  }

  void Sum(Branch& branch, Amount own) {
    branch.total = own;
    for (const RowId child : branch.children) branch.total += branches_[child].total;
    std::stable_sort(branch.children.begin(), branch.children.end(),
                     [&](RowId a, RowId b) { return branches_[a].total.bytes > branches_[b].total.bytes; });
  }

  void ChooseRows() {
    std::priority_queue<std::pair<size_t, RowId>> candidates;
    const auto offer = [&](const Branch& branch) {
      for (size_t rank = 0; rank < std::min(branch.children.size(), kMostChildren); ++rank) {
        candidates.emplace(branches_[branch.children[rank]].total.bytes, branch.children[rank]);
      }
    };
    std::for_each_n(ranking_.begin(), std::min(ranking_.size(), kMostHolders),
                    [&](HolderId id) { offer(BranchOf(id)); });
    for (size_t shown = 0; shown < kMostRows && !candidates.empty(); ++shown) {
      const RowId id = candidates.top().second;
      candidates.pop();
      branches_[id].is_shown = true;
      if (rows_[id].depth < kMostShownDepth) offer(branches_[id]);
    }
  }

  void CountAllocations() {
    if (snapshot_.allocator.iterate_stacks == nullptr) return;
    // The callback runs with the target's thread pointer, so it must not call malloc.
    struct Stacks {
      const BlockIndex& blocks;
      std::vector<StackId> of_block;
    } stacks{blocks_, std::vector<StackId>(blocks_.size())};
    const auto keep = [](uintptr_t address, size_t stack, void* erased) {
      Stacks& found = *static_cast<Stacks*>(erased);
      const BlockId id = found.blocks.Find(address);
      if (id != kNoBlock) found.of_block[id] = stack;
    };
    snapshot_.allocator.iterate_stacks(keep, &stacks);
    for (BlockId id = 0; id < blocks_.size(); ++id) {
      const RowId row = ownership_.RowOf(id);
      if (row == kNoRow || !branches_[row].is_shown || stacks.of_block[id] == kNoStack) continue;
      Allocation& allocation = branches_[row].allocations[stacks.of_block[id]];
      allocation.amount += {1, blocks_[id].size()};
      allocation.sample = id;
    }
  }

  void WriteMemory(const ResidentMemory& memory) {
    Amount live = ownership_.unreachable();
    for (const HolderId id : ranking_) live += BranchOf(id).total;
    json_.Number("residentBytes", memory.resident_bytes);
    json_.Number("swappedBytes", memory.swapped_bytes);
    json_.Figures(live, "liveBytes", "liveBlocks");
    json_.Number("liveResidentBytes", memory.live_resident_bytes);
    json_.Figures(ownership_.unreachable(), "unreachableBytes", "unreachableBlocks");
    json_.Number("freeBytes", memory.free_bytes);
    json_.Number("overheadBytes", memory.overhead_bytes);
    json_.Number("trimmableBytes", memory.trimmable_bytes.value_or(0), memory.trimmable_bytes.has_value());
    json_.Number("mappedBytes", memory.mapped_bytes);
    json_.Number("stackBytes", memory.stack_bytes);
    json_.Number("fileBytes", memory.file_bytes);
  }

  void WriteMappings(const ResidentMemory& memory) {
    std::vector<std::pair<std::string, Amount>> list(memory.mappings.begin(), memory.mappings.end());
    std::stable_sort(list.begin(), list.end(),
                     [](const auto& a, const auto& b) { return a.second.bytes > b.second.bytes; });
    for (; list.size() > kMostMappings; list.pop_back()) {
      list[kMostMappings - 1].first = "others";
      list[kMostMappings - 1].second += list.back().second;
    }
    for (const auto& mapping : list) {
      json_.Object(nullptr, [&] {
        json_.Text("name", mapping.first.c_str());
        json_.Figures(mapping.second, "bytes", "count");
      });
    }
  }

  void WriteName(const Holder& holder) {
    constexpr const char* kKinds[] = {"global", "thread", "mapping"};
    json_.Text("kind", kKinds[static_cast<int>(holder.kind)]);
    json_.Text("name", holder.kind == Holder::Kind::kGlobal && holder.is_named ? DisplayName(holder.name.c_str())
                                                                               : holder.name.c_str());
  }

  void WriteHolder(const Holder& holder, const Branch& branch, const Sharing& sharing) {
    json_.Object(nullptr, [&] {
      WriteName(holder);
      json_.Text("library", holder.library.c_str());
      json_.Number("tid", holder.tid, holder.tid != 0);
      json_.Flag("isNamed", holder.is_named);
      json_.Figures(branch.total);
      json_.Number("sharedBytes", sharing.bytes);
      json_.List("alsoHeldBy", [&] {
        for (const HolderId other : sharing.others) json_.Object(nullptr, [&] { WriteName(holders_[other]); });
      });
      WriteChildren(branch);
    });
  }

  void WriteHolders() {
    Branch small{};
    for (size_t rank = kMostHolders; rank < ranking_.size(); ++rank) small.total += BranchOf(ranking_[rank]).total;
    const auto write_small = [&] {
      const std::string name = "(" + std::to_string(ranking_.size() - kMostHolders) + " smaller holders)";
      WriteHolder({Holder::Kind::kGlobal, name, "", 0, false}, std::exchange(small, {}), {});
    };
    std::for_each_n(ranking_.begin(), std::min(ranking_.size(), kMostHolders), [&](HolderId id) {
      if (small.total.bytes > BranchOf(id).total.bytes) write_small();
      WriteHolder(holders_[id], BranchOf(id), ownership_.SharingOf(id));
    });
    if (small.total.blocks > 0) write_small();
  }

  void WriteChildren(const Branch& branch) {
    json_.List("children", [&] {
      Row others{kNoRow, 0, {Shape::kTop, 0}, Place::kGlobal, 0};
      for (const RowId child : branch.children) {
        if (branches_[child].is_shown) {
          WriteRow(rows_[child], branches_[child]);
          continue;
        }
        others.own += branches_[child].total;
        others.min_size = std::min(others.min_size, rows_[child].min_size);
        others.max_size = std::max(others.max_size, rows_[child].max_size);
      }
      if (others.own.blocks > 0) WriteRow(others, {others.own, {}, true, {}});
    });
  }

  void WriteRow(const Row& row, const Branch& branch) {
    constexpr const char* kShapes[] = {"other", "object", "object", "array", "text", "data"};
    constexpr const char* kPlaces[] = {"", "thread-local", "", "stack"};
    const bool has_preview = with_contents_ && row.sample != kNoBlock;
    json_.Object(nullptr, [&] {
      json_.Text("type", ownership_.TypeOf(row.shape));
      json_.Text("shape", kShapes[row.shape.kind]);
      json_.Figures(branch.total);
      json_.Figures(row.own, "ownBytes", "ownBlocks");
      json_.Number("minSize", row.min_size);
      json_.Number("maxSize", row.max_size);
      json_.Flag("isLinked", row.is_linked);
      json_.Number("offset", row.offset, row.offset != Row::kNoOffset && !(row.is_linked && row.depth == 1));
      json_.Text("place", row.depth == 1 ? kPlaces[static_cast<int>(row.place)] : "");
      json_.Text("preview", has_preview ? PreviewOf(blocks_[row.sample], row.shape.kind == Shape::kText).c_str() : "");
      json_.List("allocations", [&] { WriteAllocations(branch); });
      WriteChildren(branch);
    });
  }

  void WriteAllocations(const Branch& branch) {
    std::vector<std::pair<size_t, Allocation>> list(branch.allocations.begin(), branch.allocations.end());
    std::stable_sort(list.begin(), list.end(),
                     [](const auto& a, const auto& b) { return a.second.amount.bytes > b.second.amount.bytes; });
    list.resize(std::min(list.size(), kMostStacksOfRow));
    for (const auto& item : list) {
      json_.Object(nullptr, [&] {
        json_.StackOf(blocks_[item.second.sample].begin);
        json_.Figures(item.second.amount);
      });
    }
  }

  const Snapshot& snapshot_;
  const BlockIndex& blocks_;
  const std::vector<Holder>& holders_;
  const Ownership& ownership_;
  const bool with_contents_;
  const Rows& rows_;
  std::vector<Branch> branches_;
  std::vector<HolderId> ranking_;
  Document& json_;
};

}  // namespace

bool WriteHeap(const Snapshot& snapshot, const SymbolFiles& symbol_files, bool with_contents, Document& json,
               Failure& failure) {
  const uint64_t taken_at_ms = Nanoseconds(CLOCK_REALTIME) / 1'000'000;
  const Allocator& allocator = snapshot.allocator;
  BlockIndex blocks(allocator.is_stale_link, allocator.alignment_of);
  if (!ListBlocks(snapshot.process, allocator, blocks, failure)) return false;
  Marker marker(blocks);
  RootLayout layout;
  Holders holders(snapshot, symbol_files, blocks, marker);
  Ownership ownership(snapshot, blocks, marker, holders);
  if (marker.failed() || !holders.Find(layout) || !ownership.Assign(layout)) return failure.SetOutOfMemory();
  const ResidentMemory memory = AccountFor(snapshot, blocks, layout);
  json.Begin("heap", layout.skipped_pages + PagesReplaced());
  json.Number("takenAtMs", taken_at_ms);
  json.Flag("lacksContents", !with_contents);
  HeapWriter(snapshot, blocks, holders, ownership, with_contents, json).Write(memory);
  return true;
}

}  // namespace mdtool
