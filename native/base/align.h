#pragma once

#include <cstdint>

namespace mdtool {

// `alignment` is a power of two.
constexpr uintptr_t AlignDown(uintptr_t value, uintptr_t alignment) { return value & ~(alignment - 1); }
constexpr uintptr_t AlignUp(uintptr_t value, uintptr_t alignment) {
  return AlignDown(value + alignment - 1, alignment);
}

}  // namespace mdtool
