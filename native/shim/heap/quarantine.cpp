#include "shim/heap/quarantine.h"

#include <sys/mman.h>
#include <unistd.h>

#include <atomic>

#include "base/private_memory.h"
#include "base/scoped_errno.h"
#include "shim/entry/next_allocator.h"
#include "shim/heap/heap_pause.h"
#include "shim/heap/protected_pages.h"
#include "shim/heap/thread_state.h"

namespace mdtool {
namespace {

// The budget counts whole units, so the small blocks, which are most, cost no bookkeeping.
constexpr size_t kUnitBytes = 4096;
constexpr size_t kBudgetBytes = 64 << 20;
static_assert(kBudgetBytes + kUnitBytes <= Block::kMaxFreedSize);

// Of a larger block, only the ends are filled. The pages between go back to the kernel, and must still read as zero.
constexpr size_t kMaxFilledBytes = 1 << 20;
constexpr size_t kFilledHeadBytes = 64 << 10;

// A block's address, and above it the units that it takes. 0 for none.
using Entry = uint64_t;
constexpr int kUnitsShift = 48;
uintptr_t AddressOf(Entry entry) { return entry & ((Entry{1} << kUnitsShift) - 1); }
uint32_t UnitsOf(Entry entry) { return entry >> kUnitsShift; }

// It has no lock: whoever swaps an entry out owns that block.
std::atomic<Entry>* ring;
uint32_t budget_units;
// Threads that race may take the same slot. That lets one block go early, and spares every free a locked instruction.
alignas(64) std::atomic<uint32_t> next_slot;
std::atomic<uint32_t> held_units;

std::atomic<Entry>& SlotFor(uint32_t turn) { return ring[turn % static_cast<uint32_t>(options.free_track_blocks)]; }

struct LargeFill {
  explicit LargeFill(const Pattern& fill) : head(fill), middle(fill), tail(fill) {
    const auto start = reinterpret_cast<uintptr_t>(fill.start);
    head.length = AlignUp(start + kFilledHeadBytes, getpagesize()) - start;
    middle.start += head.length;
    middle.length = AlignDown(fill.length - head.length, getpagesize());
    middle.value = 0;
    tail.start = middle.start + middle.length;
    tail.length -= head.length + middle.length;
  }

  __attribute__((noinline)) void Write() const {
    const ScopedErrnoRestore errno_restore;
    head.Write();
    if (madvise(middle.start, middle.length, MADV_DONTNEED) != 0) middle.Write();
    tail.Write();
  }

  // Only a page that has been touched since is in memory.
  void AddChangesTo(Damage& damage) const {
    const ScopedErrnoRestore errno_restore;
    const size_t page_bytes = getpagesize();
    damage.Add(head);
    unsigned char is_resident[512];
    for (uint8_t* batch = middle.start; batch < tail.start; batch += sizeof is_resident * page_bytes) {
      const size_t count = std::min(sizeof is_resident, (tail.start - batch) / page_bytes);
      if (mincore(batch, count * page_bytes, is_resident) != 0) memset(is_resident, 1, count);
      for (size_t page = 0; page < count; ++page) {
        if ((is_resident[page] & 1) != 0) damage.Add({middle.kind, batch + page * page_bytes, page_bytes, 0});
      }
    }
    damage.Add(tail);
  }

  Pattern head, middle, tail;
};

// One stray write can reach the block and its guards, and is one error.
__attribute__((noinline)) void ReportAnyChanges(Block block, const ErrorContext& context) {
  const Pattern fill = Pattern::Freed(block);
  Damage damage(block, fill.kind);
  damage.Add(Pattern::FrontGuard(block));
  fill.length > kMaxFilledBytes ? LargeFill(fill).AddChangesTo(damage) : damage.Add(fill);
  damage.Add(Pattern::RearGuard(block));
  if (damage.changed_count > 0) ReportDamage(damage, context);
}

void Release(Entry entry, const ErrorContext& context) {
  if (entry == 0) return;
  if (UnitsOf(entry) > 0) held_units -= UnitsOf(entry);
  const Block block = Block::Unguarded(reinterpret_cast<void*>(AddressOf(entry)));
  MakeWritable(block);
  // With no true header there is no telling what to give back.
  if (!block.HasFreedTag()) return ReportCorruptedHeader(block, context);
  const Pattern fill = Pattern::Freed(block);
  if (fill.length > kMaxFilledBytes || !fill.IsIntact() || !Pattern::FrontGuard(block).IsIntact() ||
      !Pattern::RearGuard(block).IsIntact()) {
    ReportAnyChanges(block, context);
  }
  next_allocator.free(block.allocation());
}

// Oldest first, but only blocks above a fair share: one large block must not flush out all the small ones.
__attribute__((noinline)) void MakeRoom(const ErrorContext& context) {
  const uint32_t fair_units = budget_units / options.free_track_blocks;
  const uint32_t oldest = next_slot.load();
  for (const uint32_t spared_units : {fair_units, 0U}) {
    for (uint32_t i = 0; i < options.free_track_blocks && held_units.load() > budget_units; ++i) {
      std::atomic<Entry>& slot = SlotFor(oldest + i);
      if (UnitsOf(slot.load(std::memory_order_relaxed)) > spared_units) Release(slot.exchange(0), context);
    }
  }
}

}  // namespace

bool InitQuarantine() {
  if (options.free_track_blocks == 0) return true;
  budget_units = WithinMemoryLimits(kBudgetBytes) / kUnitBytes;
  ring = static_cast<std::atomic<Entry>*>(MapPrivate(options.free_track_blocks * sizeof *ring));
  return ring != nullptr;
}

void HoldBackOnlySmallBlocks() { budget_units = 0; }

bool FitsInQuarantine(size_t size) { return size / kUnitBytes <= budget_units; }

void AddToQuarantine(void* pointer, StackId free_stack, const ErrorContext& context) {
  const Block block = Block::Unguarded(pointer);
  const Pattern fill = Pattern::Freed(block);
  const uint32_t units = block.size() / kUnitBytes;
  block.MarkFreed(free_stack);
  fill.length > kMaxFilledBytes ? LargeFill(fill).Write() : fill.Write();
  if (units > 0 && (held_units += units) > budget_units) MakeRoom(context);
  const Entry entry = block.address() | Entry{units} << kUnitsShift;
  const uint32_t slot = next_slot.load(std::memory_order_relaxed);
  next_slot.store(slot + 1 == options.free_track_blocks ? 0 : slot + 1, std::memory_order_relaxed);
  Release(ring[slot].exchange(entry), context);
}

bool EmptyQuarantine(const ErrorContext& context) {
  const uint32_t oldest = next_slot.load();
  bool held_any = false;
  for (uint32_t i = 0; i < options.free_track_blocks; ++i) {
    const ScopedHeapChange change;
    const Entry entry = SlotFor(oldest + i).exchange(0);
    held_any = held_any || entry != 0;
    Release(entry, context);
  }
  return held_any;
}

void IterateQuarantine(void (*callback)(uintptr_t base, size_t size, void* argument), void* argument) {
  for (size_t i = 0; i < options.free_track_blocks; ++i) {
    const Block block(AddressOf(ring[i].load()));
    if (block.address() != 0 && block.HasFreedTag()) callback(block.address(), block.usable_size(), argument);
  }
}

std::optional<FreedBlock> FindFreedBlock(uintptr_t address) {
  if (const Slot* slot = SlotAround(address)) {
    if (slot->address != address) return {};
    return FreedBlock{Block(address).size(), slot->report_stack, Block(address).free_stack()};
  }
  const auto is_held = [address] {
    return std::any_of(ring, ring + options.free_track_blocks,
                       [&](Entry entry) { return AddressOf(entry) == address; });
  };
  if (!is_held()) return {};
  const ScopedHeapPause pause;
  // A thread that is still inside the allocator could give the block back while it is being read.
  if (!pause.holds() || !is_held()) return FreedBlock{};
  const Block block(address);
  const ScopedReadable front(block.front());
  return block.HasFreedTag() ? FreedBlock{block.size(), block.stack(), block.free_stack()} : FreedBlock{};
}

}  // namespace mdtool
