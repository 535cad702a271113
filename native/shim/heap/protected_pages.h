// Pages of the heap that the program has protected, as for a guard page, a secret or generated code. The shim reads and
// writes where the allocator underneath does not, so it keeps track of them.
#pragma once

#include <atomic>

#include "shim/heap/block.h"

namespace mdtool {

extern std::atomic<bool> has_protected_pages __attribute__((visibility("hidden")));

// True also of a page that has since been unmapped and mapped anew.
bool MayBeProtected(AddressRange range);

__attribute__((cold)) void OpenProtectedPages(Block block);

// For a block that the program has given back.
inline void MakeWritable(Block block) {
  if (has_protected_pages.load(std::memory_order_relaxed)) OpenProtectedPages(block);
}

// For a look at the front or the rear of a live block.
class ScopedReadable {
 public:
  explicit ScopedReadable(AddressRange range) : range_(range) {
    if (has_protected_pages.load(std::memory_order_relaxed)) Open();
  }
  ~ScopedReadable() {
    if (opened_pages_ != 0) Close();
  }
  ScopedReadable(const ScopedReadable&) = delete;
  ScopedReadable& operator=(const ScopedReadable&) = delete;

 private:
  void Open();
  void Close();

  const AddressRange range_;
  uint32_t opened_pages_ = 0;  // A bit for each.
};

}  // namespace mdtool
