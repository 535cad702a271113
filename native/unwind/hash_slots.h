#pragma once

#include <cstdint>
#include <new>

#include "base/private_memory.h"

namespace mdtool {

// Its high bits are the good ones.
inline uint64_t Scramble(uint64_t value) { return value * 0x9e3779b97f4a7c15; }

// The storage of an open-addressed table that is read with no lock. A table that is outgrown is never freed, since a
// reader may still be in it.
template <typename Slot, size_t kLeastSlotsPerItem>
class alignas(64) HashSlots {
 public:
  // Zeroed, and with room for twice as many `items`. Null if memory has run out.
  static HashSlots* WithRoomFor(size_t items) {
    size_t count = 4096;
    while (count / (2 * kLeastSlotsPerItem) < items) count *= 2;
    void* memory = MapPrivate(sizeof(HashSlots) + count * sizeof(Slot));
    return memory == nullptr ? nullptr : new (memory) HashSlots(count);
  }

  Slot* First(uint64_t hash) { return begin() + (hash >> 32 & mask_); }
  Slot* Next(Slot* slot) { return slot + 1 == end() ? begin() : slot + 1; }
  Slot* begin() { return reinterpret_cast<Slot*>(this + 1); }
  Slot* end() { return begin() + mask_ + 1; }
  bool IsFullWith(size_t items) const { return items > mask_ / kLeastSlotsPerItem; }

 private:
  explicit HashSlots(size_t count) : mask_(count - 1) {}

  const size_t mask_;
};

}  // namespace mdtool
