// Where guarded blocks lie. A span is a mapping that is cut into slots of one size. All of a slot is inaccessible but
// for the pages of its live block, so the block's header is kept here, on the side.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>

#include "base/address_range.h"
#include "shim/heap/block_header.h"

namespace mdtool {

struct alignas(16) Slot {
  BlockHeader header;
  AddressRange range;
  AddressRange pages;    // Those of its last block.
  uintptr_t address;     // Of that block. 0 until there has been one.
  StackId report_stack;  // Taken also where the options give other blocks no stack.
  uint32_t stack_key;
  bool is_from_hot_stack;
  std::atomic<bool> is_freed;
  bool has_open_pages;  // Others than those of a live block.
  bool has_contents_back;
  uint64_t saved_at;
  std::atomic<Slot*> next_unused;
};

struct Span {
  static constexpr int kGrainShift = 21;
  static constexpr size_t kTableSize = 4096;

  AddressRange range;
  int slot_shift;
  Slot* slots;
  Span* next;

  size_t slot_count() const { return range.size() >> slot_shift; }
};

// A span is aligned to the grain, and stands here once for each grain that it covers.
extern std::atomic<Span*> span_table[Span::kTableSize] __attribute__((visibility("hidden")));

inline const Span* SpanAround(uintptr_t address) {
  const Span* span = span_table[(address >> Span::kGrainShift) % Span::kTableSize].load(std::memory_order_acquire);
  return span != nullptr && span->range.Contains(address) ? span : nullptr;
}

inline Slot* SlotAround(uintptr_t address) {
  const Span* span = SpanAround(address);
  return span == nullptr ? nullptr : &span->slots[(address - span->range.begin) >> span->slot_shift];
}

// The head of the list of all spans, which only grows.
const Span* FirstSpan();

// A slot of at least this size, all inaccessible. Null if the address space that the spans may take is used up.
Slot* TakeSlot(size_t bytes);

// For a slot that has held no block since it was taken.
void ReturnSlot(Slot& slot);

// Keeps a freed block's slot from use for as long as may be. Those of hot stacks push out only each other.
void QuarantineSlot(Slot& slot);

}  // namespace mdtool
