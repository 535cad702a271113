// Serves what libc allocates while the shim is starting, before there is an allocator to ask. Nothing is given back.
#pragma once

#include <cstddef>
#include <cstdint>

#include "base/align.h"

namespace mdtool {

class StartupHeap {
 public:
  // Zeroed, or null.
  void* Allocate(size_t size, size_t alignment) {
    const auto base = reinterpret_cast<uintptr_t>(bytes_);
    const size_t offset = AlignUp(base + used_bytes_ + sizeof(size_t), alignment) - base;
    if (offset >= sizeof bytes_ || size >= sizeof bytes_ - offset) return nullptr;
    used_bytes_ = offset + size;
    reinterpret_cast<size_t*>(bytes_ + offset)[-1] = size;
    return bytes_ + offset;
  }

  bool Holds(const void* block) const {
    return reinterpret_cast<uintptr_t>(block) - reinterpret_cast<uintptr_t>(bytes_) < sizeof bytes_;
  }

  static size_t SizeOf(const void* block) { return static_cast<const size_t*>(block)[-1]; }

 private:
  char bytes_[1 << 16];
  size_t used_bytes_;
};

}  // namespace mdtool
