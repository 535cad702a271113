#pragma once

#include <atomic>
#include <cstdint>

#include "base/private_memory.h"

namespace mdtool {

// A list of pointers that grows without moving, so that readers need no lock. Writers must exclude each other.
template <typename T>
class StableList {
 public:
  bool Append(T* item) {
    const uint32_t index = size();
    if (index == UINT32_MAX - kFirstChunkItems) return false;
    const unsigned chunk = ChunkOf(index);
    if (chunks_[chunk] == nullptr) chunks_[chunk] = static_cast<T**>(MapPrivate(ItemsIn(chunk) * sizeof(T*)));
    if (chunks_[chunk] == nullptr) return false;
    SlotOf(index) = item;
    size_.store(index + 1, std::memory_order_release);
    return true;
  }

  T& operator[](uint32_t index) const { return *SlotOf(index); }
  uint32_t size() const { return size_.load(std::memory_order_acquire); }

 private:
  // Each chunk is twice as long as the one before.
  static constexpr uint32_t kFirstChunkItems = 1024;
  static size_t ItemsIn(unsigned chunk) { return size_t{kFirstChunkItems} << chunk; }
  static unsigned ChunkOf(uint32_t index) { return 31 - __builtin_clz(index / kFirstChunkItems + 1); }
  T*& SlotOf(uint32_t index) const {
    const unsigned chunk = ChunkOf(index);
    return chunks_[chunk][index + kFirstChunkItems - ItemsIn(chunk)];
  }

  T** chunks_[22] = {};
  std::atomic<uint32_t> size_{0};
};

}  // namespace mdtool
