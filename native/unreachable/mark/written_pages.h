// Which pages of this process have ever been written. Reading the others would cost a fault each, and find nothing.
#pragma once

#include "base/pagemap.h"
#include "unreachable/mark/mappings.h"

namespace mdtool {

class WrittenPages {
 public:
  WrittenPages();

  // Where the kernel does not tell, any page that can have been written counts.
  bool Contains(const Mapping& mapping, uintptr_t page);

  size_t page_bytes() const { return pagemap_.page_bytes(); }

 private:
  bool IsOfThisProcess();

  Pagemap pagemap_;
};

}  // namespace mdtool
