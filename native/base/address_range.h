#pragma once

#include <cstddef>
#include <cstdint>

namespace mdtool {

struct AddressRange {
  uintptr_t begin;
  uintptr_t end;

  bool Contains(uintptr_t address) const { return address >= begin && address < end; }
  size_t size() const { return end - begin; }
};

// It does not wrap, so the end of the address space is far from null.
inline size_t Distance(uintptr_t a, uintptr_t b) { return a > b ? a - b : b - a; }

}  // namespace mdtool
