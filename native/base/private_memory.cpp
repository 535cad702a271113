#include "base/private_memory.h"

#include <sys/mman.h>
#include <unistd.h>

#include <atomic>

#include "base/align.h"

namespace mdtool {
namespace {

constexpr size_t kSlabBytes = 1 << 20;

struct alignas(16) Slab {
  std::atomic<size_t> used_bytes;
};

std::atomic<Slab*> current_slab;

// Zero where the sum would wrap, which the kernel then refuses.
size_t MappingBytes(size_t bytes) {
  return bytes > SIZE_MAX / 2 ? 0 : AlignUp(bytes + sizeof(PrivateMark), getpagesize());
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
  return Marked(mmap(nullptr, length, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0),
                length);
}

void UnmapPrivate(void* memory) {
  if (memory != nullptr) munmap(MarkOf(memory), MarkOf(memory)->mapping_bytes);
}

void* RemapPrivate(void* memory, size_t bytes) {
  if (memory == nullptr) return MapPrivate(bytes);
  const size_t length = MappingBytes(bytes);
  return Marked(mremap(MarkOf(memory), MarkOf(memory)->mapping_bytes, length, MREMAP_MAYMOVE), length);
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
