#include "base/private_memory.h"

#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <cstring>

#include "base/align.h"
#include "base/scoped_errno.h"

namespace mdtool {
namespace {

constexpr size_t kHugePageBytes = 2 << 20;
constexpr size_t kSlabBytes = 1 << 20;

struct alignas(16) Slab {
  std::atomic<size_t> used_bytes;
};

std::atomic<Slab*> current_slab;

// The fallback for a process that may make no more mappings.
class Reserve {
 public:
  static constexpr size_t kSlotBytes = 64 << 10;
  static_assert(kReserveBytes + sizeof(PrivateMark) <= kSlotBytes);

  void* Take(size_t length) {
    for (size_t index = 0; index < kSlots && length != 0 && length <= kSlotBytes; ++index) {
      if (!is_taken_[index].exchange(true)) return reinterpret_cast<void*>(start() + index * kSlotBytes);
    }
    return MAP_FAILED;
  }
  bool Holds(const void* mapping) const { return reinterpret_cast<uintptr_t>(mapping) - start() < kSlots * kSlotBytes; }
  void GiveBack(void* mapping) {
    memset(mapping, 0, kSlotBytes);
    is_taken_[(reinterpret_cast<uintptr_t>(mapping) - start()) / kSlotBytes] = false;
  }

 private:
  static constexpr size_t kSlots = 8;

  // A mark is looked for only at the start of a page.
  uintptr_t start() const { return AlignUp(reinterpret_cast<uintptr_t>(bytes_), kSlotBytes); }

  std::atomic<bool> is_taken_[kSlots];
  char bytes_[(kSlots + 1) * kSlotBytes];
};

Reserve reserve;

// Zero where the sum would wrap, which the kernel then refuses.
size_t MappingBytes(size_t bytes) {
  return bytes > SIZE_MAX / 2 ? 0 : AlignUp(bytes + sizeof(PrivateMark), getpagesize());
}

void* Map(size_t length) {
  // sshd's sandbox allows only the flags that malloc uses.
  for (const int flags : {MAP_NORESERVE, 0}) {
    void* mapping = mmap(nullptr, length, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | flags, -1, 0);
    if (mapping != MAP_FAILED) return mapping;
  }
  return reserve.Take(length);
}

void Unmap(PrivateMark* mark) {
  if (reserve.Holds(mark)) return reserve.GiveBack(mark);
  munmap(mark, mark->mapping_bytes);
}

void* Remap(PrivateMark* mark, size_t length) {
  if (reserve.Holds(mark)) {
    if (length != 0 && length <= Reserve::kSlotBytes) return mark;
  } else if (void* moved = mremap(mark, mark->mapping_bytes, length, MREMAP_MAYMOVE); moved != MAP_FAILED) {
    return moved;
  }
  void* copy = length < mark->mapping_bytes ? MAP_FAILED : Map(length);
  if (copy == MAP_FAILED) return copy;
  memcpy(copy, mark, mark->mapping_bytes);
  Unmap(mark);
  return copy;
}

void* Marked(void* mapping, size_t mapping_bytes) {
  if (mapping == MAP_FAILED) return nullptr;
  auto* mark = static_cast<PrivateMark*>(mapping);
  mark->mapping_bytes = mapping_bytes;
  mark->signature = PrivateMark::kMagic ^ reinterpret_cast<uintptr_t>(mark);
  return mark + 1;
}

PrivateMark* MarkOf(void* memory) { return static_cast<PrivateMark*>(memory) - 1; }

}  // namespace

void* MapPrivate(size_t bytes) {
  const size_t length = MappingBytes(bytes);
  return Marked(Map(length), length);
}

void UnmapPrivate(void* memory) {
  if (memory != nullptr) Unmap(MarkOf(memory));
}

void* RemapPrivate(void* memory, size_t bytes) {
  // A large array is filled from end to end, so huge pages waste little, and spare it most faults and TLB misses.
  const bool is_large = bytes >= kHugePageBytes;
  const size_t length = is_large ? AlignUp(MappingBytes(bytes), kHugePageBytes) : MappingBytes(bytes);
  void* mapping = memory == nullptr ? Map(length) : Remap(MarkOf(memory), length);
  if (is_large && mapping != MAP_FAILED) madvise(mapping, length, MADV_HUGEPAGE);
  return Marked(mapping, length);
}

size_t WithinMemoryLimits(size_t bytes) {
  constexpr size_t kShareOfLimit = 16;
  for (const auto resource : {RLIMIT_AS, RLIMIT_DATA}) {
    rlimit limit{};
    if (getrlimit(resource, &limit) == 0) bytes = std::min<rlim_t>(bytes, limit.rlim_cur / kShareOfLimit);
  }
  return bytes;
}

bool IsReadable(uintptr_t address) {
  const ScopedErrnoRestore errno_restore;
  // The call reads the mask before it refuses the operation.
  constexpr int kNoOperation = -1;
  return address != 0 && syscall(SYS_rt_sigprocmask, kNoOperation, address, nullptr, sizeof(uint64_t)) != 0 &&
         errno != EFAULT;
}

void* AllocateForever(size_t bytes) {
  if (bytes > kSlabBytes / 8) return MapPrivate(bytes);
  bytes = AlignUp(bytes, alignof(Slab));
  for (Slab* slab = current_slab.load();;) {
    if (slab != nullptr) {
      const size_t offset = slab->used_bytes.fetch_add(bytes);
      if (offset + bytes <= kSlabBytes) return reinterpret_cast<char*>(slab + 1) + offset;
    }
    auto* fresh = static_cast<Slab*>(MapPrivate(sizeof(Slab) + kSlabBytes));
    if (fresh == nullptr) return nullptr;
    if (current_slab.compare_exchange_strong(slab, fresh)) {
      slab = fresh;
    } else {
      UnmapPrivate(fresh);
    }
  }
}

}  // namespace mdtool
