#include "shim/guard_pages/slots.h"

#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>

#include "base/align.h"
#include "base/private_memory.h"
#include "shim/guard_pages/page_access.h"

namespace mdtool {

std::atomic<Span*> span_table[Span::kTableSize];

namespace {

constexpr size_t kGrainBytes = size_t{1} << Span::kGrainShift;
constexpr int kAddressSpaceShift = sizeof(void*) == 8 ? 30 : 27;
constexpr size_t kAddressSpaceBytes = size_t{1} << kAddressSpaceShift;
constexpr int kLargestSlotShift = kAddressSpaceShift - 3;

// How many freed slots of the smallest size are quarantined. Of twice the size, half as many are.
constexpr size_t kQuarantinedCold = kAddressSpaceBytes >> 16;
constexpr size_t kQuarantinedHot = kQuarantinedCold / 4;
constexpr size_t kLeastQuarantined = 2;

// Nothing here takes a lock, so that a fork's child finds it whole.
class UnusedSlots {
 public:
  void Push(Slot& slot) {
    uint64_t top = top_.load();
    do {
      slot.next_unused.store(SlotOf(top), std::memory_order_relaxed);
    } while (!top_.compare_exchange_weak(top, After(top, &slot)));
  }

  Slot* Pop() {
    uint64_t top = top_.load();
    while (SlotOf(top) != nullptr && !top_.compare_exchange_weak(top, After(top, SlotOf(top)->next_unused))) continue;
    return SlotOf(top);
  }

 private:
  // Above the pointer stands a count of changes, or a slot that has left and come back would look as if it had stayed.
  static constexpr uint64_t kPointerMask = (uint64_t{1} << 48) - 1;
  static Slot* SlotOf(uint64_t top) { return reinterpret_cast<Slot*>(top & kPointerMask); }
  static uint64_t After(uint64_t top, Slot* slot) {
    return ((top | kPointerMask) + 1) | reinterpret_cast<uintptr_t>(slot);
  }

  std::atomic<uint64_t> top_;
};

// A ring. Whoever swaps a slot out owns it.
class SlotQuarantine {
 public:
  // Gives the slot that it pushes out, if any.
  Slot* Add(Slot* slot, size_t length) {
    if (ring_.load() == nullptr) {
      std::atomic<Slot*>* none = nullptr;
      ring_.compare_exchange_strong(none, static_cast<std::atomic<Slot*>*>(AllocateForever(length * sizeof *none)));
    }
    return ring_.load() == nullptr ? slot : ring_.load()[added_++ % length].exchange(slot);
  }

  Slot* TakeOldest(size_t length) {
    const size_t added = added_;
    for (size_t turn = std::max(taken_.load(), added - std::min(added, length)); turn < added; taken_ = ++turn) {
      if (Slot* slot = ring_.load()[turn % length].exchange(nullptr)) return slot;
    }
    return nullptr;
  }

 private:
  std::atomic<std::atomic<Slot*>*> ring_;
  std::atomic<size_t> added_;
  std::atomic<size_t> taken_;
};

struct SizeClass {
  UnusedSlots unused;
  SlotQuarantine hot, cold;
};

SizeClass size_classes[kLargestSlotShift + 1];
std::atomic<Span*> first_span;
std::atomic<size_t> mapped_bytes;

size_t RingLength(size_t of_smallest, int slot_shift) {
  return std::max(kLeastQuarantined, of_smallest * 2 * getpagesize() >> slot_shift);
}

// Empty if the kernel refuses.
AddressRange MapAligned(size_t bytes) {
  void* mapping = mmap(nullptr, bytes + kGrainBytes, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  if (mapping == MAP_FAILED) return {};
  const auto start = reinterpret_cast<uintptr_t>(mapping);
  const uintptr_t begin = AlignUp(start, kGrainBytes);
  if (begin > start) munmap(mapping, begin - start);
  munmap(reinterpret_cast<void*>(begin + bytes), start + kGrainBytes - begin);
  return {begin, begin + bytes};
}

bool EnterInTable(Span& span) {
  for (uintptr_t grain = span.range.begin; grain < span.range.end; grain += kGrainBytes) {
    Span* none = nullptr;
    if (!span_table[(grain >> Span::kGrainShift) % Span::kTableSize].compare_exchange_strong(none, &span)) return false;
  }
  return true;
}

// False if there is no room for one.
bool AddSpan(int slot_shift) {
  const size_t bytes = std::max(kGrainBytes, size_t{1} << slot_shift);
  // Large blocks must leave room for the small ones, which are most.
  const size_t most_bytes = WithinMemoryLimits(kAddressSpaceBytes) / (bytes > kGrainBytes ? 2 : 1);
  if (mapped_bytes + bytes > most_bytes) return false;
  const AddressRange range = MapAligned(bytes);
  if (range.size() == 0) return false;
  mapped_bytes += bytes;
  auto* span = static_cast<Span*>(AllocateForever(sizeof(Span)));
  auto* slots = static_cast<Slot*>(AllocateForever((bytes >> slot_shift) * sizeof(Slot)));
  if (span == nullptr || slots == nullptr) return false;
  *span = {range, slot_shift, slots, first_span};
  // A mapping whose place in the table is taken stays, unused, so that the kernel offers another.
  if (!EnterInTable(*span)) return true;
  while (!first_span.compare_exchange_weak(span->next, span)) continue;
  for (size_t index = span->slot_count(); index-- > 0;) {
    slots[index].range = {range.begin + (index << slot_shift), range.begin + ((index + 1) << slot_shift)};
    size_classes[slot_shift].unused.Push(slots[index]);
  }
  return true;
}

int ShiftOf(const Slot& slot) { return __builtin_ctzl(slot.range.size()); }

}  // namespace

const Span* FirstSpan() { return first_span; }

Slot* TakeSlot(size_t bytes) {
  if (bytes > size_t{1} << kLargestSlotShift) return nullptr;
  const int shift = 64 - __builtin_clzll(bytes - 1);
  SizeClass& size_class = size_classes[shift];
  Slot* slot = size_class.unused.Pop();
  while (slot == nullptr && AddSpan(shift)) slot = size_class.unused.Pop();
  if (slot == nullptr) slot = size_class.hot.TakeOldest(RingLength(kQuarantinedHot, shift));
  if (slot == nullptr) slot = size_class.cold.TakeOldest(RingLength(kQuarantinedCold, shift));
  if (slot == nullptr || !slot->has_open_pages) return slot;
  if (ClosePages(slot->range)) {
    slot->has_open_pages = false;
    return slot;
  }
  QuarantineSlot(*slot);
  return nullptr;
}

void ReturnSlot(Slot& slot) { size_classes[ShiftOf(slot)].unused.Push(slot); }

void QuarantineSlot(Slot& slot) {
  const int shift = ShiftOf(slot);
  Slot* oldest = slot.is_from_hot_stack ? size_classes[shift].hot.Add(&slot, RingLength(kQuarantinedHot, shift))
                                        : size_classes[shift].cold.Add(&slot, RingLength(kQuarantinedCold, shift));
  if (oldest != nullptr) ReturnSlot(*oldest);
}

}  // namespace mdtool
