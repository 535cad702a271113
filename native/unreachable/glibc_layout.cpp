#include "unreachable/glibc_layout.h"

#include <unistd.h>

namespace mdtool::glibc {
namespace {

bool IsLibcData(const Mapping& mapping) {
  const char* slash = strrchr(mapping.name, '/');
  if (slash == nullptr || !mapping.is_writable || !mapping.is_readable) return false;
  return strncmp(slash, "/libc.so.6", strlen("/libc.so.6")) == 0 || strncmp(slash, "/libc-2.", strlen("/libc-2.")) == 0;
}

// A bin is a ring of free chunks through its own two links.
bool IsBin(const Chunk* const* links, const Mappings& mappings) {
  const auto* bin = reinterpret_cast<const Chunk*>(links - 2);
  const auto can_read = [&](const Chunk* chunk) {
    const auto address = reinterpret_cast<uintptr_t>(chunk);
    return address % sizeof(void*) == 0 && mappings.CanRead(address, sizeof(Chunk));
  };
  return can_read(links[0]) && can_read(links[1]) && links[0]->back == bin && links[1]->forward == bin;
}

bool HasEveryBin(const Arena& arena, const Mappings& mappings) {
  for (size_t bin = 0; bin < kBinCount; ++bin) {
    if (!IsBin(&arena.bins[2 * bin], mappings)) return false;
  }
  return true;
}

}  // namespace

const Arena* FindMainArena(const Mappings& mappings) {
  for (const Mapping& mapping : mappings) {
    if (!IsLibcData(mapping)) continue;
    for (uintptr_t address = mapping.range.begin; address + sizeof(Arena) <= mapping.range.end;
         address += sizeof(void*)) {
      const auto* arena = reinterpret_cast<const Arena*>(address);
      if (HasEveryBin(*arena, mappings)) return arena;
    }
  }
  return nullptr;
}

AddressRange MainHeapOf(const Arena& arena, const Mappings& mappings) {
  constexpr int kNotContiguous = 2;
  constexpr size_t kChunkFlags = 7;
  const auto top = reinterpret_cast<uintptr_t>(arena.top);
  if ((arena.flags & kNotContiguous) != 0 || !mappings.CanRead(top, offsetof(Chunk, forward))) return {};
  const uintptr_t end = top + (arena.top->size_and_flags & ~kChunkFlags);
  // The program can overwrite top's size.
  const bool is_sound =
      end - top <= arena.system_bytes && arena.system_bytes <= end && mappings.Find(end - 1) != nullptr;
  return is_sound ? AddressRange{end - arena.system_bytes, end} : AddressRange{};
}

const HeapHeader* HeapAt(uintptr_t address, const Mappings& mappings) {
  if (!mappings.CanRead(address, sizeof(HeapHeader))) return nullptr;
  const auto* heap = reinterpret_cast<const HeapHeader*>(address);
  // The arena follows the header of its first heap.
  const size_t arena_offset = reinterpret_cast<uintptr_t>(heap->arena) % HeapHeader::kAlignment;
  const bool is_heap = arena_offset >= sizeof(HeapHeader) && arena_offset <= 2 * sizeof(HeapHeader) &&
                       reinterpret_cast<uintptr_t>(heap->previous) % HeapHeader::kAlignment == 0 &&
                       heap->used_bytes > 0 && heap->used_bytes <= heap->writable_bytes &&
                       heap->writable_bytes <= HeapHeader::kAlignment && heap->writable_bytes % getpagesize() == 0;
  return is_heap ? heap : nullptr;
}

}  // namespace mdtool::glibc
