#include "unreachable/mark/written_pages.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/uio.h>

#include "base/align.h"
#include "unreachable/threads/thread_status.h"

namespace mdtool {
namespace {

// The bits of an entry of /proc/PID/pagemap.
constexpr uint64_t kPresent = uint64_t{1} << 63;
constexpr uint64_t kSwapped = uint64_t{1} << 62;
constexpr uint64_t kStillTheFiles = uint64_t{1} << 61;
// Made by MADV_GUARD_INSTALL, as the guards of stacks are from glibc 2.42. It shows as swapped, and cannot be read.
constexpr uint64_t kGuard = uint64_t{1} << 58;

}  // namespace

WrittenPages::WrittenPages() : pagemap_(ThreadFile("pagemap").path, O_RDONLY) {
  if (!TellsTheTruth()) pagemap_.Close();
  batch_ = {};
}

// Under an emulator the file may be about other addresses.
bool WrittenPages::TellsTheTruth() {
  auto* probe = static_cast<volatile char*>(MapPrivate(3 * page_bytes_));
  if (probe == nullptr) return false;
  probe[2 * page_bytes_] = 1;
  const uintptr_t page = AlignDown(reinterpret_cast<uintptr_t>(probe), page_bytes_);
  const auto is_present = [&](size_t index) { return (EntryOf(page + index * page_bytes_) & kPresent) != 0; };
  const bool is_true = LoadBatch(page) && is_present(0) && !is_present(1) && is_present(2) && !is_present(3);
  UnmapPrivate(const_cast<char*>(probe));
  return is_true;
}

bool WrittenPages::LoadBatch(uintptr_t page) {
  if (!pagemap_.is_open()) return false;
  const auto offset = static_cast<off64_t>(page / page_bytes_ * sizeof *entries_);
  const iovec room{entries_, sizeof entries_};
  // Not pread, which the shim stands in for.
  const ssize_t length = preadv64(pagemap_.descriptor(), &room, 1, offset);
  batch_ = {page, length > 0 ? page + length / sizeof *entries_ * page_bytes_ : page};
  return batch_.Contains(page);
}

bool WrittenPages::Contains(const Mapping& mapping, uintptr_t page) {
  if (mapping.is_shared) {
    // A fork does not copy the page tables of shared memory.
    unsigned char is_resident = 1;
    mincore(reinterpret_cast<void*>(page), page_bytes_, &is_resident);
    return (is_resident & 1) != 0;
  }
  if (!batch_.Contains(page) && !LoadBatch(page)) return mapping.is_writable || !mapping.has_file;
  return (EntryOf(page) & (kPresent | kSwapped)) != 0 && (EntryOf(page) & (kStillTheFiles | kGuard)) == 0;
}

}  // namespace mdtool
