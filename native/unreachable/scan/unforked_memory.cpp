#include "unreachable/scan/unforked_memory.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/uio.h>

#include <algorithm>
#include <new>

#include "unreachable/mark/written_pages.h"
#include "unreachable/threads/thread_status.h"

namespace mdtool {
namespace {

constexpr size_t kBudgetBytes = 256 << 20;

bool NeedsCopy(const Mapping& mapping) {
  return mapping.is_left_out_of_fork && mapping.is_readable && !mapping.is_shared && !mapping.has_file &&
         !mapping.IsKernels();
}

class PageCopier {
 public:
  // Null if it cannot be copied whole. Only written pages take memory.
  void* CopyOf(const Mapping& mapping) {
    const size_t size = mapping.range.size();
    void* copy = mmap(nullptr, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (copy == MAP_FAILED) return nullptr;
    const size_t bytes_before = bytes_left_;
    for (size_t offset = 0; offset < size; offset += pages_.page_bytes()) {
      const uintptr_t page = mapping.range.begin + offset;
      if (!pages_.Contains(mapping, page) || CopyPage(page, static_cast<char*>(copy) + offset)) continue;
      munmap(copy, size);
      bytes_left_ = bytes_before;
      return nullptr;
    }
    return copy;
  }

 private:
  // Through the kernel, since a fault here would be the program's.
  bool CopyPage(uintptr_t page, void* copy) {
    const iovec room{copy, pages_.page_bytes()};
    if (bytes_left_ < room.iov_len) return false;
    bytes_left_ -= room.iov_len;
    return preadv64(memory_.descriptor(), &room, 1, static_cast<off64_t>(page)) == static_cast<ssize_t>(room.iov_len);
  }

  const File memory_{ThreadFile("mem").path, O_RDONLY};
  WrittenPages pages_;
  size_t bytes_left_ = WithinMemoryLimits(kBudgetBytes);
};

}  // namespace

UnforkedMemory::UnforkedMemory(const Mappings& mappings) {
  if (std::none_of(mappings.begin(), mappings.end(), NeedsCopy)) return;
  // It is too large for the caller's stack.
  void* room = MapPrivate(sizeof(PageCopier));
  if (room == nullptr) return;
  auto* copier = new (room) PageCopier;
  for (const Mapping& mapping : mappings) {
    void* copy = NeedsCopy(mapping) ? copier->CopyOf(mapping) : nullptr;
    if (copy != nullptr && !copies_.push_back({copy, mapping.range})) munmap(copy, mapping.range.size());
  }
  copier->~PageCopier();
  UnmapPrivate(room);
}

UnforkedMemory::~UnforkedMemory() {
  for (const Copy& copy : copies_) munmap(copy.memory, copy.place.size());
}

void UnforkedMemory::PutInPlace() const {
  for (const auto& [memory, place] : copies_) {
    mremap(memory, place.size(), place.size(), MREMAP_MAYMOVE | MREMAP_FIXED, reinterpret_cast<void*>(place.begin));
  }
}

}  // namespace mdtool
