#include "unreachable/mark/roots.h"

#include <sys/mman.h>

#include "base/align.h"
#include "unreachable/glibc/layout.h"
#include "unreachable/mark/written_pages.h"
#include "unreachable/scudo/memory.h"
#include "unreachable/threads/thread_stacks.h"
#include "unwind/signal_context.h"

namespace mdtool {
namespace {

bool CanHoldRoots(const Mapping& mapping, const Allocator& allocator) {
  // What the program took with sbrk can be told from glibc's part only by walking the heap.
  if (mapping.NameStartsWith("[heap]") && allocator.usable_sizes_of == nullptr) return false;
  if (!mapping.is_readable || mapping.IsKernels()) return false;
  if (mapping.NameStartsWith("/dev/zero") || mapping.NameStartsWith("/memfd:") || mapping.NameStartsWith("/SYSV") ||
      mapping.NameStartsWith("[anon")) {
    return true;
  }
  if (mapping.is_shared || mapping.NameStartsWith("/dev/")) return false;
  return mapping.is_writable || !mapping.has_file || !mapping.is_executable;
}

// For an address that may be anything, such as the guard page of a stack, which faults.
const glibc::HeapHeader* WrittenHeapAt(uintptr_t address, const Mappings& mappings, WrittenPages& pages) {
  const Mapping* mapping = mappings.Find(address);
  return mapping != nullptr && pages.Contains(*mapping, address) ? glibc::HeapAt(address, mappings) : nullptr;
}

// Free chunks hold stale pointers, and an arena's links point into the last word of the block before each free chunk.
void AddGlibcState(const Mappings& mappings, bool is_walked, WrittenPages& pages, PrivateVector<AddressRange>& ranges) {
  if (const glibc::Arena arena = glibc::FindMainArena(mappings); arena.address != 0) {
    ranges.push_back(arena.range());
    // It is not always named [heap]: under qemu-user, for one.
    if (!is_walked) ranges.push_back(glibc::MainHeapOf(arena, mappings));
  }
  constexpr size_t kStep = glibc::HeapHeader::kAlignment;
  for (const Mapping& mapping : mappings) {
    if (mapping.has_file || !mapping.is_writable) continue;
    for (uintptr_t address = AlignUp(mapping.range.begin, kStep); mapping.range.Contains(address); address += kStep) {
      if (const auto* heap = WrittenHeapAt(address, mappings, pages))
        ranges.push_back({address, address + heap->writable_bytes});
    }
  }
}

// A thread that waits for an arena's lock, or copies for realloc, may hold a block only by the address of its header.
void AddChunksInHand(const ProcessState& process, WrittenPages& pages, const BlockIndex& blocks,
                     PrivateVector<BlockId>& found) {
  const Mappings& mappings = process.mappings;
  const uintptr_t main_arena = glibc::FindMainArena(mappings).address;
  const auto is_arena = [&](uintptr_t word) {
    const auto* heap = WrittenHeapAt(AlignDown(word, glibc::HeapHeader::kAlignment), mappings, pages);
    return word == (heap != nullptr ? heap->arena : main_arena);
  };
  if (process.threads.size() < 2 || std::none_of(process.registers.begin(), process.registers.end(), is_arena)) return;
  const auto add = [&](uintptr_t chunk) {
    const BlockId id = blocks.Find(chunk + glibc::kHeaderBytes);
    if (id != kNoBlock && blocks[id].begin == chunk + glibc::kHeaderBytes) found.push_back(id);
  };
  std::for_each(process.registers.begin(), process.registers.end(), add);
  constexpr size_t kInnermostWords = 48;
  for (const ThreadPosition& thread : process.threads) {
    if (!mappings.CanRead(thread.lowest_live_address, kInnermostWords * sizeof(uintptr_t))) continue;
    std::for_each_n(&glibc::At<uintptr_t>(thread.lowest_live_address), kInnermostWords, add);
  }
}

// Tells, for rising addresses, which of some sorted ranges comes next.
class RangeCursor {
 public:
  explicit RangeCursor(const PrivateVector<AddressRange>& ranges) : next_(ranges.begin()), end_(ranges.end()) {}

  // The first range that ends after `address`.
  AddressRange From(uintptr_t address) {
    while (next_ != end_ && next_->end <= address) ++next_;
    return next_ == end_ ? AddressRange{UINTPTR_MAX, UINTPTR_MAX} : *next_;
  }

 private:
  const AddressRange* next_;
  const AddressRange* end_;
};

// The written memory that is neither excluded, nor a block, nor mdtool's.
class RootRanges {
 public:
  RootRanges(const PrivateVector<AddressRange>& excluded, const BlockIndex& blocks, WrittenPages& pages)
      : excluded_(excluded), blocks_(blocks.ranges()), pages_(pages) {}

  // Calls `visit` with each unbroken range. Call it by rising address.
  template <typename Visit>
  void ForEachIn(const Mapping& mapping, Visit visit) {
    // A private mapping can reach beyond this one.
    address_ = std::max(address_, mapping.range.begin);
    while (address_ < mapping.range.end) {
      AddressRange range{address_, address_};
      while (address_ < mapping.range.end && Advance(mapping)) range.end = address_;
      if (range.size() > 0) visit(range);
    }
  }

 private:
  // Moves `address_` on, over roots if it gives true, and else over something that holds none.
  bool Advance(const Mapping& mapping) {
    const uintptr_t begin = address_;
    const uintptr_t page = AlignDown(begin, pages_.page_bytes());
    address_ = page + pages_.page_bytes();
    for (const AddressRange hole : {excluded_.From(begin), blocks_.From(begin)}) {
      if (hole.begin <= begin) return address_ = hole.end, false;
      address_ = std::min(address_, hole.begin);
    }
    if (!pages_.Contains(mapping, page)) return false;
    const auto* mark = reinterpret_cast<const PrivateMark*>(page);
    const bool is_private = begin == page && mark->signature == (PrivateMark::kMagic ^ page) && mark->mapping_bytes > 0;
    if (is_private) address_ = page + mark->mapping_bytes;
    return !is_private;
  }

  RangeCursor excluded_;
  RangeCursor blocks_;
  WrittenPages& pages_;
  uintptr_t address_ = 0;
};

// A fork leaves out what the program marked with MADV_DONTFORK.
bool IsInThisCopy(const Mapping& mapping) {
  return msync(reinterpret_cast<void*>(mapping.range.begin), mapping.range.size(), MS_ASYNC) == 0;
}

// The shim's signal stacks are private memory, and so no roots, but for the part that a running handler uses.
template <typename Visit>
void VisitSignalStacks(const ProcessState& process, WrittenPages& pages, Visit visit) {
  for (const ThreadPosition& thread : process.threads) {
    const uintptr_t sp = thread.lowest_live_address;
    const Mapping* mapping = process.mappings.Find(sp);
    if (mapping == nullptr || mapping->has_file || !mapping->is_readable) continue;
    for (uintptr_t page = AlignDown(sp, pages.page_bytes());
         mapping->range.Contains(page) && sp - page <= kSignalStackBytes + pages.page_bytes();
         page -= pages.page_bytes()) {
      const auto* mark = reinterpret_cast<const PrivateMark*>(page);
      if (!pages.Contains(*mapping, page) || mark->signature != (PrivateMark::kMagic ^ page)) continue;
      if (sp < page + mark->mapping_bytes) visit({sp, page + mark->mapping_bytes});
      break;
    }
  }
}

}  // namespace

bool FindRoots(const ProcessState& process, const Allocator& allocator, const BlockIndex& blocks, RootLayout& layout,
               void (*callback)(AddressRange words, void* argument), void* argument) {
  const auto visit = [&](AddressRange words) { callback(words, argument); };
  WrittenPages pages;
  PrivateVector<AddressRange> excluded;
  AddGlibcState(process.mappings, allocator.prepare != nullptr, pages, excluded);
  const bool is_scudo = allocator.usable_sizes_of != nullptr && strcmp(allocator.usable_sizes_of, kScudoName) == 0;
  AddScudoMemory(is_scudo, process.mappings, blocks, pages, excluded);
  if (allocator.iterate_quarantine != nullptr) {
    const auto exclude = [](uintptr_t base, size_t size, void* ranges) {
      static_cast<PrivateVector<AddressRange>*>(ranges)->push_back({base, base + size});
    };
    allocator.iterate_quarantine(exclude, &excluded);
  }
  SortRanges(excluded);
  for (const AddressRange& range : excluded) layout.allocator_memory.push_back(range);

  // Each guarded block is a mapping, and thousands of them are not worth a system call each.
  PrivateVector<const Mapping*> candidates;
  RangeCursor allocator_memory(layout.allocator_memory);
  for (const Mapping& mapping : process.mappings) {
    const AddressRange next = allocator_memory.From(mapping.range.begin);
    if (!CanHoldRoots(mapping, allocator) || (next.begin <= mapping.range.begin && mapping.range.end <= next.end))
      continue;
    if (IsInThisCopy(mapping)) {
      candidates.push_back(&mapping);
    } else {
      layout.skipped_pages += mapping.range.size() / pages.page_bytes();
    }
  }

  ThreadStacks stacks(process);
  RootRanges around_stacks(excluded, blocks, pages);
  for (const Mapping* mapping : candidates) {
    if (!stacks.CanBeIn(*mapping)) continue;
    around_stacks.ForEachIn(*mapping, [&](AddressRange range) { stacks.Search(range, *mapping); });
  }
  for (const ThreadDescriptor& descriptor : stacks.descriptors()) layout.stacks.push_back(descriptor.stack);
  stacks.AddDeadParts(blocks, excluded, layout.cached_blocks);
  SortRanges(excluded);

  const auto registers = reinterpret_cast<uintptr_t>(process.registers.data());
  visit({registers, registers + process.registers.size() * sizeof(uintptr_t)});
  if (allocator.prepare != nullptr) AddChunksInHand(process, pages, blocks, layout.blocks_in_hand);
  VisitSignalStacks(process, pages, visit);
  RootRanges roots(excluded, blocks, pages);
  for (const Mapping* mapping : candidates) roots.ForEachIn(*mapping, visit);
  return !candidates.failed() && !excluded.failed() && !stacks.failed() && !layout.allocator_memory.failed() &&
         !layout.stacks.failed() && !layout.blocks_in_hand.failed() && !layout.cached_blocks.failed();
}

bool MarkFromRoots(const ProcessState& process, const Allocator& allocator, const BlockIndex& blocks, Marker& marker,
                   ScanTotals& totals) {
  RootLayout layout;
  const auto paint = [](AddressRange words, void* erased) {
    static_cast<Marker*>(erased)->PaintFrom(words, kReachable);
  };
  if (!FindRoots(process, allocator, blocks, layout, paint, &marker)) return false;
  for (const BlockId id : layout.blocks_in_hand) marker.PaintBlock(id, kReachable);
  // They come last, since no walk enters a block that is painted.
  for (const BlockId id : layout.cached_blocks) marker.PaintAlone(id, kReachable);
  totals.skipped_pages += layout.skipped_pages;
  return true;
}

}  // namespace mdtool
