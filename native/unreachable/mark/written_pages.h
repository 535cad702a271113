// Which pages of this process have ever been written. Reading the others would cost a fault each, and find nothing.
#pragma once

#include <unistd.h>

#include "base/files.h"
#include "unreachable/mark/mappings.h"

namespace mdtool {

class WrittenPages {
 public:
  WrittenPages();

  // Where the kernel does not tell, any page that can have been written counts.
  bool Contains(const Mapping& mapping, uintptr_t page);

  size_t page_bytes() const { return page_bytes_; }

 private:
  static constexpr size_t kBatchPages = 2048;

  bool LoadBatch(uintptr_t page);
  bool TellsTheTruth();
  uint64_t EntryOf(uintptr_t page) const { return entries_[(page - batch_.begin) / page_bytes_]; }

  const size_t page_bytes_ = getpagesize();
  File pagemap_;
  AddressRange batch_{};
  uint64_t entries_[kBatchPages];
};

}  // namespace mdtool
