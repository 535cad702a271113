#include "unreachable/scudo/memory.h"

#include <link.h>
#include <unistd.h>

#include "base/align.h"

namespace mdtool {
namespace {

bool IsScudoLibrary(const Mapping& mapping) {
  const char* slash = strrchr(mapping.name, '/');
  return slash != nullptr && mapping.file_offset == 0 && mapping.is_readable &&
         (strstr(slash, "/libclang_rt.scudo_standalone") != nullptr || strstr(slash, "/libscudo") != nullptr);
}

void AddLibraryData(const Mapping& library, const Mappings& mappings, PrivateVector<AddressRange>& ranges) {
  const uintptr_t base = library.range.begin;
  const auto& header = *reinterpret_cast<const ElfW(Ehdr)*>(base);
  if (memcmp(header.e_ident, ELFMAG, SELFMAG) != 0) return;
  if (!mappings.CanRead(base + header.e_phoff, header.e_phnum * sizeof(ElfW(Phdr)))) return;
  for (size_t index = 0; index < header.e_phnum; ++index) {
    const auto& segment = reinterpret_cast<const ElfW(Phdr)*>(base + header.e_phoff)[index];
    if (segment.p_type != PT_LOAD || (segment.p_flags & PF_W) == 0) continue;
    ranges.push_back({base + segment.p_vaddr, base + segment.p_vaddr + segment.p_memsz});
  }
}

// Scudo reserves addresses and opens a part of them, so the kernel never merges its memory with the program's.
bool IsBetweenGuards(const Mapping& mapping, const Mappings& mappings) {
  const auto is_guard = [](const Mapping* other) {
    return other != nullptr && !other->is_readable && !other->has_file;
  };
  return mapping.is_readable && mapping.is_writable && !mapping.has_file &&
         is_guard(mappings.Find(mapping.range.begin - 1)) && is_guard(mappings.Find(mapping.range.end));
}

bool HoldsBlock(const Mapping& mapping, const BlockIndex& blocks) {
  const auto& all = blocks.ranges();
  const AddressRange* first = std::partition_point(
      all.begin(), all.end(), [&](const AddressRange& block) { return block.begin < mapping.range.begin; });
  return first != all.end() && first->begin < mapping.range.end;
}

// A large block's header, in one of the first pages, has the start and size of its memory, and then of that with
// guards.
bool IsLargeBlock(const Mapping& mapping) {
  const size_t page_bytes = getpagesize();
  const auto* word = reinterpret_cast<const uintptr_t*>(mapping.range.begin);
  const uintptr_t* end = word + std::min(mapping.range.size(), 6 * page_bytes) / sizeof *word;
  for (; word + 4 <= end; ++word) {
    if (word[0] == mapping.range.begin && word[1] == mapping.range.size() && word[2] < word[0] &&
        word[2] + word[3] == mapping.range.end + page_bytes) {
      return true;
    }
  }
  return false;
}

// Each size class has a region in one reservation. They are a power of two apart, give or take some random pages.
bool AreRegionsOfOneReservation(const Mapping& low, const Mapping& high) {
  constexpr size_t kLeastRegionBytes = 256 << 20;
  const size_t jitter = 16 * static_cast<size_t>(getpagesize());
  const size_t distance = high.range.begin - low.range.begin + jitter;
  return low.range.end == (&low)[1].range.begin && (&low)[1].range.end == high.range.begin &&
         distance >= kLeastRegionBytes && distance % kLeastRegionBytes <= 2 * jitter;
}

// Scudo's GWP-ASan puts a block now and then on a page of its own, in this pool.
struct SamplePool {
  size_t slot_count;
  AddressRange pages;
  size_t page_bytes;
  // Locks and counters, which differ by release, and among them the address of the slots' records.
  uintptr_t rest[24];
};

struct SampleRecord {
  uintptr_t block;
  size_t block_bytes;
  struct {
    uint8_t stack[256];
    uint64_t thread;
    size_t stack_bytes;
  } allocation, deallocation;
  bool is_freed;
};

// 0 where nothing was written, so that any address will do.
uintptr_t WordAt(const void* word, const Mappings& mappings, WrittenPages& pages) {
  const auto address = reinterpret_cast<uintptr_t>(word);
  const bool is_written = word != nullptr && mappings.CanRead(address, sizeof address) &&
                          pages.Contains(*mappings.Find(address), AlignDown(address, pages.page_bytes()));
  return is_written ? *static_cast<const uintptr_t*>(word) : 0;
}

// Empty unless `pool` really is one.
AddressRange RecordsOf(const SamplePool* pool, const Mappings& mappings, WrittenPages& pages) {
  const auto read = [&](const void* word) { return WordAt(word, mappings, pages); };
  const size_t slot_count = read(&pool->slot_count);
  const AddressRange slots{read(&pool->pages.begin), read(&pool->pages.end)};
  // Each slot has a guard page, and there are one or two more.
  const size_t spare_bytes = slots.size() - 2 * slot_count * pages.page_bytes();
  if (spare_bytes != pages.page_bytes() && spare_bytes != 2 * pages.page_bytes()) return {};
  if (mappings.Find(slots.begin) == nullptr || mappings.CanRead(slots.begin, 1)) return {};
  for (const uintptr_t& word : pool->rest) {
    const uintptr_t records = read(&word);
    if (records % pages.page_bytes() != 0 || !slots.Contains(read(reinterpret_cast<void*>(records)))) continue;
    return {records, records + slot_count * sizeof(SampleRecord)};
  }
  return {};
}

// The pool is a global of whichever file has Scudo: in its data, or in the zeroed memory that follows that.
AddressRange FindSampleRecords(const Mappings& mappings, WrittenPages& pages) {
  for (const Mapping* data = mappings.begin() + 1; data < mappings.end(); ++data) {
    const bool follows_file = data[-1].has_file && data[-1].range.end == data->range.begin;
    if (!follows_file || !data->is_writable || data->is_shared || !mappings.CanRead(data->range.begin, 1)) continue;
    for (uintptr_t page = data->range.begin; page < data->range.end; page += pages.page_bytes()) {
      if (!pages.Contains(*data, page)) continue;
      for (uintptr_t address = page; address < page + pages.page_bytes(); address += sizeof address) {
        if (*reinterpret_cast<const size_t*>(address) != pages.page_bytes()) continue;
        const auto* pool = reinterpret_cast<const SamplePool*>(address - offsetof(SamplePool, page_bytes));
        if (const AddressRange records = RecordsOf(pool, mappings, pages); records.size() > 0) return records;
      }
    }
  }
  return {};
}

}  // namespace

void AddScudoMemory(bool is_scudo, const Mappings& mappings, const BlockIndex& blocks, WrittenPages& pages,
                    PrivateVector<AddressRange>& ranges) {
  for (const Mapping& mapping : mappings) {
    if (!IsScudoLibrary(mapping)) continue;
    is_scudo = true;
    AddLibraryData(mapping, mappings, ranges);
  }
  if (!is_scudo) return;
  if (const AddressRange records = FindSampleRecords(mappings, pages); records.size() > 0) ranges.push_back(records);
  for (const Mapping* first = mappings.begin(); first < mappings.end(); ++first) {
    if (!IsBetweenGuards(*first, mappings)) continue;
    // A region whose blocks are all freed is known by the others.
    const Mapping* last = first;
    bool has_block = HoldsBlock(*first, blocks);
    while (mappings.end() - last > 2 && IsBetweenGuards(last[2], mappings) &&
           AreRegionsOfOneReservation(*last, last[2])) {
      last += 2;
      has_block = has_block || HoldsBlock(*last, blocks);
    }
    if (has_block || IsLargeBlock(*first)) ranges.push_back({first->range.begin, last->range.end});
    first = last;
  }
}

}  // namespace mdtool
