#include "unreachable/glibc/layout.h"

#include <unistd.h>

#include <initializer_list>

namespace mdtool::glibc {
namespace {

// The first address in libc's data, with `margin` bytes of it on either side, that passes the test. 0 if none does.
template <typename Test>
uintptr_t FindInLibcData(const Mappings& mappings, size_t margin, Test test) {
  for (const Mapping& mapping : mappings) {
    if (!IsLibc(mapping) || !mapping.is_writable || !mapping.is_readable) continue;
    for (uintptr_t address = mapping.range.begin; address < mapping.range.end; address += kWord) {
      if (mappings.CanRead(address - margin, 2 * margin) && test(address)) return address;
    }
  }
  return 0;
}

// No size belongs in the last bin, so it is empty even in a corrupt heap.
bool HasEmptyLastBin(const Arena& arena) {
  const uintptr_t bin = arena.Bin(kBinCount - 1);
  return At<Chunk>(bin).forward == bin && At<Chunk>(bin).back == bin;
}

bool IsMainArena(const Arena& arena, const Mappings& mappings) {
  if (!mappings.CanRead(arena.address, arena.range().size())) return false;
  const ArenaBody& body = arena.body();
  if (!HasEmptyLastBin(arena)) {
    return body.next == arena.address && body.attached_threads == 1 && body.top == 0 && body.system_bytes == 0;
  }
  constexpr size_t kMaxArenas = 1 << 16;
  Arena other = arena.Next();
  for (size_t count = 0; count < kMaxArenas && other.address != arena.address; ++count, other = other.Next()) {
    if (!mappings.CanRead(other.address, other.range().size()) || !HasEmptyLastBin(other)) return false;
  }
  return other.address == arena.address;
}

}  // namespace

bool IsLibc(const Mapping& mapping) {
  const char* slash = strrchr(mapping.name, '/');
  if (slash == nullptr) return false;
  return strncmp(slash, "/libc.so.6", strlen("/libc.so.6")) == 0 || strncmp(slash, "/libc-2.", strlen("/libc-2.")) == 0;
}

Arena FindMainArena(const Mappings& mappings) {
  // The ring of arenas closes only with the right size of head.
  for (const size_t head_bytes : {sizeof(ArenaHead), offsetof(ArenaHead, has_fast_chunks)}) {
    const auto is_arena = [&](uintptr_t address) { return IsMainArena({address, head_bytes}, mappings); };
    if (const uintptr_t address = FindInLibcData(mappings, 0, is_arena)) return {address, head_bytes};
  }
  return {};
}

AddressRange MainHeapOf(const Arena& arena, const Mappings& mappings) {
  const ArenaBody& body = arena.body();
  if (!arena.is_contiguous() || !mappings.CanRead(body.top, kHeaderBytes)) return {};
  const uintptr_t end = body.top + At<Chunk>(body.top).size();
  // The program can overwrite top's size.
  const bool is_sound =
      end - body.top <= body.system_bytes && body.system_bytes <= end && mappings.Find(end - 1) != nullptr;
  return is_sound ? AddressRange{end - body.system_bytes, end} : AddressRange{};
}

const HeapHeader* HeapAt(uintptr_t address, const Mappings& mappings) {
  if (!mappings.CanRead(address, sizeof(HeapHeader)) || mappings.Find(address)->has_file) return nullptr;
  const auto* heap = &At<HeapHeader>(address);
  // The arena follows the header of its first heap.
  const size_t arena_offset = heap->arena % HeapHeader::kAlignment;
  const bool is_heap = arena_offset >= sizeof(HeapHeader) && arena_offset <= 2 * sizeof(HeapHeader) &&
                       heap->previous % HeapHeader::kAlignment == 0 && heap->used_bytes > 0 &&
                       heap->used_bytes <= heap->writable_bytes && heap->writable_bytes <= HeapHeader::kAlignment &&
                       heap->writable_bytes % getpagesize() == 0;
  return is_heap ? heap : nullptr;
}

const Parameters* FindParameters(const Arena& main_arena, const Mappings& mappings) {
  const bool has_heap = main_arena.body().system_bytes != 0;
  const size_t sum_step = main_arena.overcounts_mapped_bytes() ? kHeaderBytes : getpagesize();
  const auto are_parameters = [&](uintptr_t address) {
    constexpr size_t kSmallBins = 64;
    const auto& found = At<Parameters>(address);
    const bool is_cache_limit = found.cache_bins >= 1 && found.cache_bins <= kSmallBins &&
                                found.cache_max_bytes + kMinChunkBytes >= (found.cache_bins - 1) * kBlockAlignment &&
                                found.cache_max_bytes <= 8 << 20 && found.cache_bin_capacity <= UINT16_MAX;
    if (!is_cache_limit || (found.mapped_bytes | found.max_mapped_bytes) % sum_step != 0) return false;
    const ArenaBody& body = main_arena.body();
    if (has_heap && main_arena.is_contiguous() && body.top - found.sbrk_base > body.system_bytes) return false;
    if (has_heap) return mappings.CanRead(found.sbrk_base, kHeaderBytes) && !mappings.Find(found.sbrk_base)->has_file;
    return found.sbrk_base == 0 && found.cache_max_bytes != 0 && found.cache_bin_capacity != 0;
  };
  return reinterpret_cast<const Parameters*>(FindInLibcData(mappings, sizeof(Parameters), are_parameters));
}

}  // namespace mdtool::glibc
