#include "base/private_memory.h"

#include <sys/mman.h>
#include <unistd.h>

#include <atomic>

#include "base/align.h"

namespace mdtool {
namespace {

constexpr size_t kHugePageBytes = 2 << 20;
constexpr size_t kSlabBytes = 1 << 20;

struct alignas(16) Slab {
  std::atomic<size_t> used_bytes;
};

std::atomic<Slab*> current_slab;

// Zero where the sum would wrap, which the kernel then refuses.
size_t MappingBytes(size_t bytes) {
  return bytes > SIZE_MAX / 2 ? 0 : AlignUp(bytes + sizeof(PrivateMark), getpagesize());
}

void* Map(size_t length) {
  return mmap(nullptr, length, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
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
  if (memory != nullptr) munmap(MarkOf(memory), MarkOf(memory)->mapping_bytes);
}

void* RemapPrivate(void* memory, size_t bytes) {
  // A large array is filled from end to end, so huge pages waste little, and spare it most faults and TLB misses.
  const bool is_large = bytes >= kHugePageBytes;
  const size_t length = is_large ? AlignUp(MappingBytes(bytes), kHugePageBytes) : MappingBytes(bytes);
  void* mapping =
      memory == nullptr ? Map(length) : mremap(MarkOf(memory), MarkOf(memory)->mapping_bytes, length, MREMAP_MAYMOVE);
  if (is_large && mapping != MAP_FAILED) madvise(mapping, length, MADV_HUGEPAGE);
  return Marked(mapping, length);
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
