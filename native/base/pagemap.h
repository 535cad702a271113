// Reads /proc/PID/pagemap, which has an entry for each page of a process.
#pragma once

#include <fcntl.h>
#include <sys/uio.h>
#include <unistd.h>

#include "base/address_range.h"
#include "base/files.h"

namespace mdtool {

class Pagemap {
 public:
  explicit Pagemap(const char* path) : file_(path, O_RDONLY) {}

  File& file() { return file_; }
  size_t page_bytes() const { return page_bytes_; }

  // Has the page's entry at hand, with those after it. False if the kernel does not give it.
  bool Load(uintptr_t page) {
    if (batch_.Contains(page)) return true;
    if (!file_.is_open()) return false;
    const auto offset = static_cast<off64_t>(page / page_bytes_ * sizeof *entries_);
    const iovec room{entries_, sizeof entries_};
    // Not pread, which the shim interposes.
    const ssize_t length = preadv64(file_.descriptor(), &room, 1, offset);
    batch_ = {page, length > 0 ? page + length / sizeof *entries_ * page_bytes_ : page};
    return batch_.Contains(page);
  }
  void Unload() { batch_ = {}; }

  // For a page that is loaded. In shared memory, every page that the process has in use counts.
  bool IsWritten(uintptr_t page, bool is_shared = false) const {
    constexpr uint64_t kPresentOrSwapped = uint64_t{3} << 62, kFileOrShared = uint64_t{1} << 61;
    // Made by MADV_GUARD_INSTALL, as the guards of stacks are from glibc 2.42. It shows as swapped, and cannot be read.
    constexpr uint64_t kGuard = uint64_t{1} << 58;
    const uint64_t entry = entries_[(page - batch_.begin) / page_bytes_];
    return (entry & kPresentOrSwapped) != 0 && (entry & (kGuard | (is_shared ? 0 : kFileOrShared))) == 0;
  }

 private:
  const size_t page_bytes_ = getpagesize();
  File file_;
  AddressRange batch_{};
  uint64_t entries_[2048];
};

}  // namespace mdtool
