// Pages of the heap that the program has protected, as for a guard page, a secret or generated code. The shim reads and
// writes where the allocator underneath does not, so it keeps track of them.
#pragma once

#include <unistd.h>

#include <atomic>

#include "base/private_memory.h"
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

// A fork's child lacks the pages that the program has marked MADV_DONTFORK.
class PresentPages {
 public:
  bool Hold(AddressRange range) {
    return fork_depth == 0 || range.size() == 0 || (Holds(range.begin) && Holds(range.end - 1)) ||
           MayBeProtected(range);
  }

 private:
  bool Holds(uintptr_t address) {
    const uintptr_t page = AlignDown(address, getpagesize());
    if (page != last_page_ && IsReadable(page)) last_page_ = page;
    return page == last_page_;
  }

  uintptr_t last_page_ = 0;
};

}  // namespace mdtool
