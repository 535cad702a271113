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

}  // namespace mdtool
