#include "unreachable/mark/written_pages.h"

#include <sys/mman.h>

#include "base/align.h"
#include "unreachable/threads/thread_status.h"

namespace mdtool {

WrittenPages::WrittenPages() : pagemap_(ThreadFile("pagemap").path) {
  if (!IsOfThisProcess()) pagemap_.file().Close();
  pagemap_.Unload();
}

// Under an emulator the file may be about other addresses.
bool WrittenPages::IsOfThisProcess() {
  auto* probe = static_cast<volatile char*>(MapPrivate(3 * page_bytes()));
  if (probe == nullptr) return false;
  probe[2 * page_bytes()] = 1;
  const uintptr_t page = AlignDown(reinterpret_cast<uintptr_t>(probe), page_bytes());
  const auto is_written = [&](size_t index) { return pagemap_.IsWritten(page + index * page_bytes()); };
  const bool fits = pagemap_.Load(page) && is_written(0) && !is_written(1) && is_written(2) && !is_written(3);
  UnmapPrivate(const_cast<char*>(probe));
  return fits;
}

bool WrittenPages::Contains(const Mapping& mapping, uintptr_t page) {
  if (mapping.is_shared) {
    // A fork does not copy the page tables of shared memory.
    unsigned char is_resident = 1;
    mincore(reinterpret_cast<void*>(page), page_bytes(), &is_resident);
    return (is_resident & 1) != 0;
  }
  return pagemap_.Load(page) ? pagemap_.IsWritten(page) : mapping.is_writable || !mapping.has_file;
}

}  // namespace mdtool
