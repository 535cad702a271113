#include "scanner/heap/resident.h"

#include <unistd.h>

#include <utility>

#include "base/exported_functions.h"
#include "shim/entry/shim_state.h"
#include "unreachable/glibc/layout.h"

namespace mdtool {
namespace {

// By rising address, with no overlap.
using Ranges = std::vector<AddressRange>;

// Call it by rising start.
void Append(Ranges& ranges, AddressRange range) {
  if (ranges.empty() || range.begin > ranges.back().end) ranges.push_back(range);
  ranges.back().end = std::max(ranges.back().end, range.end);
}

Ranges Merged(Ranges ranges) {
  std::sort(ranges.begin(), ranges.end(), [](AddressRange a, AddressRange b) { return a.begin < b.begin; });
  Ranges merged;
  for (const AddressRange& range : ranges) Append(merged, range);
  return merged;
}

size_t BytesOf(const Ranges& ranges) {
  size_t bytes = 0;
  for (const AddressRange& range : ranges) bytes += range.size();
  return bytes;
}

// Gives each part of the ranges that is in no hole.
template <typename Holes, typename Visit>
void ForEachOutside(const Ranges& ranges, const Holes& holes, Visit visit) {
  auto hole = holes.begin();
  for (AddressRange rest : ranges) {
    while (rest.begin < rest.end) {
      while (hole != holes.end() && hole->end <= rest.begin) ++hole;
      const uintptr_t end = hole == holes.end() ? rest.end : std::min(rest.end, hole->begin);
      if (end > rest.begin) visit(AddressRange{rest.begin, end});
      rest.begin = hole == holes.end() || hole->begin >= rest.end ? rest.end : hole->end;
    }
  }
}

Ranges Without(const Ranges& ranges, const Ranges& holes) {
  Ranges rest;
  ForEachOutside(ranges, holes, [&](AddressRange range) { rest.push_back(range); });
  return rest;
}

// Takes the parts out of `ranges`, and gives the bytes that have gone.
size_t Take(Ranges& ranges, const Ranges& parts) {
  const size_t before = BytesOf(ranges);
  ranges = Without(ranges, parts);
  return before - BytesOf(ranges);
}

// Each block with its header.
Ranges PagesOf(const BlockIndex& blocks) {
  const size_t page_bytes = getpagesize();
  Ranges pages;
  for (const AddressRange& block : blocks.ranges()) {
    Append(pages, {AlignDown(block.begin - glibc::kHeaderBytes, page_bytes), AlignUp(block.end, page_bytes)});
  }
  return pages;
}

// The least room between two blocks is what each needs besides its own bytes.
size_t BytesOfHeaders(const BlockIndex& blocks, bool has_usable_sizes) {
  constexpr size_t kMostHeaderBytes = 256;
  const auto gap_before = [&](BlockId id) { return blocks[id].begin - blocks[id - 1].end; };
  size_t header_bytes = kMostHeaderBytes, bytes = 0;
  for (BlockId id = 1; id < blocks.size(); ++id) header_bytes = std::min(header_bytes, gap_before(id));
  const size_t rounding = has_usable_sizes ? 0 : glibc::kBlockAlignment - 1;
  for (BlockId id = 1; id < blocks.size(); ++id) bytes += std::min(gap_before(id), header_bytes + rounding);
  return bytes;
}

// The shim's tables, and the blocks that it holds back or guards.
Ranges ShimMemory(const Snapshot& snapshot, const Ranges& outside_heap) {
  Ranges ranges;
  for (const RemoteImage& image : snapshot.images) {
    if (image.Find(kShimStateSymbol) != 0) ranges.push_back(image.loaded().Extent());
  }
  if (ranges.empty()) return ranges;
  for (const AddressRange& range : outside_heap) {
    for (uintptr_t page = AlignUp(range.begin, getpagesize()); page < range.end; page += getpagesize()) {
      const auto* mark = reinterpret_cast<const PrivateMark*>(page);
      if (mark->signature == (PrivateMark::kMagic ^ page))
        ranges.push_back({page, page + static_cast<size_t>(mark->mapping_bytes)});
    }
  }
  if (snapshot.allocator.usable_sizes_of == nullptr && snapshot.allocator.iterate_quarantine != nullptr) {
    // The callback runs with the target's thread pointer, so it must not call malloc.
    PrivateVector<AddressRange> held;
    const auto add = [](uintptr_t base, size_t size, void* list) {
      static_cast<decltype(held)*>(list)->push_back({base, base + size});
    };
    snapshot.allocator.iterate_quarantine(add, &held);
    ranges.insert(ranges.end(), held.begin(), held.end());
  }
  return Merged(ranges);
}

bool UsesGlibcHeap(const Snapshot& snapshot) {
  if (const char* name = snapshot.allocator.usable_sizes_of) return strcmp(name, "glibc") == 0;
  const auto defines = [](const RemoteImage& image) {
    return image.Find("malloc") != 0 && image.Find(kShimStateSymbol) == 0;
  };
  const auto next = std::find_if(snapshot.images.begin(), snapshot.images.end(), defines);
  return next != snapshot.images.end() && next->Find(kGlibcSymbol) != 0;
}

// A private page of a file's, such as its data, counts as the file's.
void AddMappings(const Snapshot& snapshot, const Ranges& ranges, ResidentMemory& memory) {
  const Mapping* last = nullptr;
  for (const AddressRange& range : ranges) {
    const Mapping* mapping = snapshot.process.mappings.Find(range.begin);
    if (mapping == nullptr || (mapping->has_file && !mapping->is_shared)) continue;
    const RemoteImage* image = mapping->has_file ? nullptr : snapshot.ImageAt(range.begin);
    const std::string name = image != nullptr                       ? "bss of " + snapshot.FileNameOf(*image)
                             : mapping->NameStartsWith("/dev/zero") ? "shared anonymous"
                             : *mapping->name == '\0'               ? "anonymous"
                                                                    : mapping->name;
    memory.mappings[name] += {std::exchange(last, mapping) != mapping ? 1U : 0U, range.size()};
    memory.mapped_bytes += range.size();
  }
}

}  // namespace

ResidentMemory AccountFor(const Snapshot& snapshot, const BlockIndex& blocks, const RootLayout& layout) {
  ResidentMemory memory{};
  Ranges heap(layout.allocator_memory.begin(), layout.allocator_memory.end());
  Ranges stacks(layout.stacks.begin(), layout.stacks.end());
  for (const Mapping& mapping : snapshot.process.mappings) {
    if (mapping.NameStartsWith("[heap]")) heap.push_back(mapping.range);
    if (mapping.NameStartsWith("[stack")) stacks.push_back(mapping.range);
  }
  const Ranges block_pages = PagesOf(blocks);
  heap.insert(heap.end(), block_pages.begin(), block_pages.end());

  Ranges rest = Without(snapshot.copy.written(), Merged(heap));
  const Ranges shim = ShimMemory(snapshot, rest);
  const Ranges in_heap = Without(snapshot.copy.written(), rest), in_plain_heap = Without(in_heap, shim);
  const auto free_bytes_in = [&](const Ranges& ranges) {
    size_t bytes = 0;
    ForEachOutside(ranges, blocks.ranges(), [&](AddressRange range) { bytes += range.size(); });
    return bytes;
  };
  const size_t free_in_heap = free_bytes_in(in_heap), plainly_free = free_bytes_in(in_plain_heap);
  memory.live_resident_bytes = BytesOf(in_heap) - free_in_heap;
  memory.free_bytes = free_in_heap + Take(rest, shim);
  const size_t header_bytes = BytesOfHeaders(blocks, snapshot.allocator.usable_sizes_of != nullptr);
  memory.overhead_bytes = memory.free_bytes - plainly_free + std::min(header_bytes, plainly_free);
  if (UsesGlibcHeap(snapshot)) {
    memory.trimmable_bytes =
        std::min(BytesOf(Without(in_plain_heap, block_pages)), memory.free_bytes - memory.overhead_bytes);
  }
  memory.stack_bytes = Take(rest, Merged(stacks));
  AddMappings(snapshot, rest, memory);

  // The kernel's sum is the only word on the pages of files. It may lag a little behind the pages that were copied.
  const size_t counted = memory.live_resident_bytes + memory.free_bytes + memory.stack_bytes + memory.mapped_bytes;
  memory.swapped_bytes = NumberAfter(snapshot.status, "\nVmSwap:") << 10;
  const size_t total =
      std::max<size_t>(counted, (NumberAfter(snapshot.status, "\nVmRSS:") << 10) + memory.swapped_bytes);
  memory.resident_bytes = total - memory.swapped_bytes;
  memory.file_bytes = total - counted;
  return memory;
}

}  // namespace mdtool
