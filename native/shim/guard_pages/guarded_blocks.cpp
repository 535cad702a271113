#include "shim/guard_pages/guarded_blocks.h"

#include <unistd.h>

#include <algorithm>
#include <cstring>
#include <utility>

#include "base/private_memory.h"
#include "base/process_kind.h"
#include "base/scoped_errno.h"
#include "base/spin_lock.h"
#include "shim/guard_pages/page_access.h"

namespace mdtool {
namespace {

// A program that reads a freed block often works, since the bytes are still there. It should work after the report
// too, so the starts of the last freed blocks are kept.
class SavedContents {
 public:
  bool Init() { return (ring_ = static_cast<uint8_t*>(MapPrivate(kRingBytes + kMostOfBlock))) != nullptr; }

  uint64_t Save(Block block) {
    const uint64_t position = saved_bytes_.fetch_add(BytesOf(block));
    memcpy(ring_ + position % kRingBytes, block.bytes(), BytesOf(block));
    return position;
  }

  void Restore(Block block, uint64_t position) const {
    if (saved_bytes_ - position <= kRingBytes) memcpy(block.bytes(), ring_ + position % kRingBytes, BytesOf(block));
  }

 private:
  static constexpr size_t kRingBytes = 4 << 20, kMostOfBlock = 256 << 10;
  static size_t BytesOf(Block block) { return std::min(block.size(), kMostOfBlock); }

  uint8_t* ring_;
  std::atomic<uint64_t> saved_bytes_;
};

SavedContents saved_contents;
SpinLock opening_lock;

size_t ExtraBytes(const Slot& slot, size_t size) { return slot.pages.size() - size; }

size_t DistanceTo(const Slot& slot, uintptr_t address) {
  if (slot.address == 0) return SIZE_MAX;
  if (slot.pages.Contains(address)) return 0;
  return address < slot.address ? slot.address - address : address - (slot.address + Block(slot.address).size());
}

}  // namespace

bool InitGuardPages() {
  if (!options.has_guard_pages()) return true;
  InitPageAccess();
  return InitSampler() && saved_contents.Init();
}

void ReleaseGuardPagesLock() { opening_lock.Unlock(); }

std::optional<Block> PlaceGuarded(size_t size, size_t alignment, StackKey key, StackId report_stack) {
  const ScopedErrnoRestore errno_restore;
  const size_t page_bytes = getpagesize();
  if (owner_kind == ProcessKind::kSandboxed || alignment > page_bytes || size > Block::kMaxFreedSize) return {};
  const bool is_page_before = options.guard_page_side == GuardPageSide::kFront;
  const size_t to_page_end = AlignUp(size + options.expand_bytes, alignment);
  const size_t used_bytes = is_page_before ? size + options.expand_bytes + Block::kLeastGuardedRearBytes
                                           : options.front_guard_bytes + to_page_end;
  const size_t open_bytes = AlignUp(used_bytes, page_bytes);
  Slot* slot = TakeSlot(open_bytes + page_bytes);
  if (slot == nullptr) return {};
  const uintptr_t begin = is_page_before ? slot->range.begin + page_bytes : slot->range.end - page_bytes - open_bytes;
  if (!OpenPages({begin, begin + open_bytes})) {
    ReturnSlot(*slot);
    return {};
  }
  slot->pages = {begin, begin + open_bytes};
  slot->address = is_page_before ? begin : slot->pages.end - to_page_end;
  slot->report_stack = report_stack;
  slot->stack_key = key;
  slot->is_from_hot_stack = IsHot(key);
  slot->has_contents_back = false;
  slot->is_freed = false;
  CountGuarded(key, ExtraBytes(*slot, size));
  return Block(slot->address);
}

void CloseGuarded(Block block, StackId free_stack) {
  const ScopedErrnoRestore errno_restore;
  Slot& slot = *block.slot();
  CountGuardedFreed(slot.stack_key, ExtraBytes(slot, block.size()));
  slot.saved_at = saved_contents.Save(block);
  block.MarkFreed(free_stack);
  slot.is_freed = true;
  if (owner_kind == ProcessKind::kSandboxed || !ClosePages(slot.pages)) slot.has_open_pages = true;
  QuarantineSlot(slot);
}

std::optional<Block> GuardedBlockNear(uintptr_t address) {
  const Span* span = SpanAround(address);
  if (span == nullptr) return {};
  const auto is_nearer = [&](const Slot& a, const Slot& b) { return DistanceTo(a, address) < DistanceTo(b, address); };
  const Slot& slot = *std::min_element(span->slots, span->slots + span->slot_count(), is_nearer);
  // The program itself has protected a page of a live block.
  if (slot.address == 0 || (slot.pages.Contains(address) && !slot.is_freed)) return {};
  return Block(slot.address);
}

bool OpenAfterFault(uintptr_t address, bool is_write) {
  const ScopedLock lock(opening_lock);
  Slot& slot = *SlotAround(address);
  const uintptr_t page = AlignDown(address, getpagesize());
  const bool is_in_block = slot.pages.Contains(address);
  const AddressRange pages = is_in_block ? slot.pages : AddressRange{page, page + getpagesize()};
  slot.has_open_pages = true;
  if (!OpenPages(pages)) return false;
  if (is_in_block && slot.is_freed && !std::exchange(slot.has_contents_back, true)) {
    saved_contents.Restore(Block(slot.address), slot.saved_at);
  }
  if (!is_write) ForbidWrites(pages);
  return true;
}

}  // namespace mdtool
