#include "shim/heap/protected_pages.h"

#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/export.h"
#include "base/private_memory.h"
#include "base/scoped_errno.h"
#include "shim/entry/next_libc.h"
#include "shim/entry/shim.h"
#include "shim/heap/live_map.h"

namespace mdtool {

std::atomic<bool> has_protected_pages;

namespace {

// Runtimes reserve far larger ranges than this, but not from malloc.
constexpr size_t kMaxNotedBytes = 1 << 30;

class PageSet {
 public:
  void Set(uintptr_t page, bool is_member) {
    if (is_member != Contains(page)) is_member ? bits_.Add(KeyOf(page)) : bits_.Remove(KeyOf(page));
  }
  bool Contains(uintptr_t page) const { return bits_.Contains(KeyOf(page)); }

 private:
  static uintptr_t KeyOf(uintptr_t page) { return page / 4096 * kMinAlignment; }

  LiveMap bits_;
};

PageSet unwritable_pages;
PageSet executable_pages;

template <typename Visit>
void ForEachPage(AddressRange range, Visit visit) {
  const size_t page_bytes = getpagesize();
  for (uintptr_t page = AlignDown(range.begin, page_bytes); page < range.end; page += page_bytes) visit(page);
}

void Protect(uintptr_t page, int protection) {
  const ScopedErrnoRestore errno_restore;
  syscall(SYS_mprotect, page, getpagesize(), protection | (executable_pages.Contains(page) ? PROT_EXEC : 0));
}

void OpenForGood(AddressRange range) {
  ForEachPage(range, [](uintptr_t page) {
    if (!unwritable_pages.Contains(page)) return;
    Protect(page, PROT_READ | PROT_WRITE);
    unwritable_pages.Set(page, false);
  });
}

int Noted(int result, void* address, size_t length, int protection) {
  const auto begin = reinterpret_cast<uintptr_t>(address);
  if (result != 0 || shim_mode != Mode::kActive || length > kMaxNotedBytes) return result;
  const bool is_unwritable = (protection & PROT_WRITE) == 0;
  if (!is_unwritable && !has_protected_pages.load(std::memory_order_relaxed)) return result;
  ForEachPage({begin, begin + length}, [&](uintptr_t page) {
    unwritable_pages.Set(page, is_unwritable);
    executable_pages.Set(page, (protection & PROT_EXEC) != 0);
  });
  has_protected_pages.store(true, std::memory_order_relaxed);
  return result;
}

}  // namespace

bool MayBeProtected(AddressRange range) {
  bool is_found = false;
  ForEachPage(range, [&](uintptr_t page) { is_found = is_found || unwritable_pages.Contains(page); });
  return is_found;
}

void OpenProtectedPages(Block block) {
  OpenForGood(block.front());
  if (block.HasLiveTag() || (options.free_track_blocks > 0 && block.HasFreedTag())) {
    const uintptr_t end = block.address() + block.size() + Block::BytesAfter();
    OpenForGood({block.address(), block.slot() != nullptr ? block.slot()->pages.end : end});
  }
}

void ScopedReadable::Open() {
  uint32_t bit = 1;
  ForEachPage(range_, [&](uintptr_t page) {
    if (unwritable_pages.Contains(page) && !IsReadable(page)) {
      Protect(page, PROT_READ);
      opened_pages_ |= bit;
    }
    bit <<= 1;
  });
}

void ScopedReadable::Close() {
  ForEachPage(range_, [&](uintptr_t page) {
    if ((opened_pages_ & 1) != 0) Protect(page, PROT_NONE);
    opened_pages_ >>= 1;
  });
}

}  // namespace mdtool

extern "C" {

MDTOOL_EXPORT int mprotect(void* address, size_t length, int protection) noexcept {
  return mdtool::Noted(mdtool::NextLibc().mprotect(address, length, protection), address, length, protection);
}

MDTOOL_EXPORT int pkey_mprotect(void* address, size_t length, int protection, int key) noexcept {
  return mdtool::Noted(mdtool::NextLibc().pkey_mprotect(address, length, protection, key), address, length, protection);
}

}  // extern "C"
