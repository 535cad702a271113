#include "scanner/remote_image.h"

#include <unistd.h>

namespace mdtool {
namespace {

// Ends a walk through a list that is corrupt, or is changing under us.
constexpr size_t kMaxSteps = 1 << 14;

std::vector<ElfW(Phdr)> ReadSegments(const Target& target, uintptr_t address, size_t count) {
  std::vector<ElfW(Phdr)> segments(count);
  if (!target.Read(address, segments.data(), count * sizeof(ElfW(Phdr)))) segments.clear();
  return segments;
}

std::vector<ElfW(Phdr)> SegmentsOfLibrary(const Target& target, uintptr_t start) {
  const auto header = target.ValueAt<ElfW(Ehdr)>(start);
  return ReadSegments(target, start + header.e_phoff,
                      memcmp(header.e_ident, ELFMAG, SELFMAG) == 0 ? header.e_phnum : 0);
}

// What the kernel started: the program, or the loader if that was run as a command.
RemoteImage FirstImage(const Target& target) {
  const std::string vector = TextOfFile(target.ProcPath("auxv"));
  uintptr_t headers = 0, count = 0;
  ElfW(auxv_t) entry;
  for (size_t offset = 0; offset + sizeof entry <= vector.size(); offset += sizeof entry) {
    memcpy(&entry, &vector[offset], sizeof entry);
    if (entry.a_type == AT_PHDR) headers = entry.a_un.a_val;
    if (entry.a_type == AT_PHNUM) count = static_cast<uint16_t>(entry.a_un.a_val);
  }
  const auto segments = ReadSegments(target, headers, count);
  uintptr_t load_bias = AlignDown(headers, getpagesize()), dynamic_section = 0;
  for (const auto& segment : segments) {
    if (segment.p_type == PT_PHDR) load_bias = headers - segment.p_vaddr;
    if (segment.p_type == PT_DYNAMIC) dynamic_section = load_bias + segment.p_vaddr;
  }
  return {target, "", load_bias, dynamic_section, segments};
}

}  // namespace

RemoteImage::RemoteImage(const Target& target, std::string name, uintptr_t load_bias, uintptr_t dynamic_section,
                         std::vector<ElfW(Phdr)> segments)
    : target_(&target), name_(std::move(name)), load_bias_(load_bias), segments_(std::move(segments)) {
  for (size_t i = 0; i < kMaxSteps; ++i) {
    const auto entry = target.ValueAt<ElfW(Dyn)>(dynamic_section + i * sizeof(ElfW(Dyn)));
    if (entry.d_tag == DT_NULL) break;
    // glibc adds the bias in place where it can write; musl never does.
    const uintptr_t address = entry.d_un.d_ptr + (entry.d_un.d_ptr < load_bias ? load_bias : 0);
    if (entry.d_tag == DT_SYMTAB) symbols_ = address;
    if (entry.d_tag == DT_STRTAB) strings_ = address;
    if (entry.d_tag == DT_GNU_HASH) gnu_hash_ = address;
    if (entry.d_tag == DT_HASH) old_hash_ = address;
    if (entry.d_tag == DT_DEBUG) loader_state_ = entry.d_un.d_ptr;
  }
}

uintptr_t RemoteImage::Find(const char* symbol) const {
  return gnu_hash_ != 0 ? FindByGnuHash(symbol) : FindByOldHash(symbol);
}

uintptr_t RemoteImage::AddressIfNamed(uint32_t index, const char* symbol) const {
  const auto entry = target_->ValueAt<ElfW(Sym)>(symbols_ + index * sizeof(ElfW(Sym)));
  const bool is_it = entry.st_shndx != SHN_UNDEF && target_->StringAt(strings_ + entry.st_name) == symbol;
  return is_it ? load_bias_ + entry.st_value : 0;
}

uintptr_t RemoteImage::FindByGnuHash(const char* symbol) const {
  struct Header {
    uint32_t bucket_count, first_symbol, filter_words, filter_shift;
  };
  const auto header = target_->ValueAt<Header>(gnu_hash_);
  if (header.bucket_count == 0) return 0;
  uint32_t hash = 5381;
  for (const char* next = symbol; *next != '\0'; ++next) hash = hash * 33 + *next;
  const uintptr_t buckets = gnu_hash_ + sizeof header + header.filter_words * sizeof(uintptr_t);
  const uint32_t first = EntryOf(buckets, hash % header.bucket_count);
  for (uint32_t index = first; index != 0 && index - first < kMaxSteps; ++index) {
    if (const uintptr_t address = AddressIfNamed(index, symbol)) return address;
    const bool is_last = (EntryOf(buckets, header.bucket_count + index - header.first_symbol) & 1) != 0;
    if (is_last) break;
  }
  return 0;
}

uintptr_t RemoteImage::FindByOldHash(const char* symbol) const {
  const uint32_t bucket_count = EntryOf(old_hash_, 0);
  if (bucket_count == 0) return 0;
  uint32_t hash = 0;
  for (const char* next = symbol; *next != '\0'; ++next) {
    hash = (hash << 4) + *next;
    hash = (hash ^ (hash >> 24 & 0xf0)) & 0x0fffffff;
  }
  uint32_t index = EntryOf(old_hash_, 2 + hash % bucket_count);
  for (size_t step = 0; index != 0 && step < kMaxSteps; ++step, index = EntryOf(old_hash_, 2 + bucket_count + index)) {
    if (const uintptr_t address = AddressIfNamed(index, symbol)) return address;
  }
  return 0;
}

AddressRange RemoteImage::Code() const {
  for (const auto& segment : segments_) {
    if (segment.p_type == PT_LOAD && (segment.p_flags & PF_X) != 0) {
      return loaded().SegmentAround(load_bias_ + segment.p_vaddr);
    }
  }
  return {};
}

std::vector<RemoteImage> ListImages(const Target& target) {
  const RemoteImage first = FirstImage(target);
  std::vector<RemoteImage> images;
  const link_map* next = target.ValueAt<r_debug>(first.loader_state()).r_map;
  while (next != nullptr && images.size() < kMaxSteps) {
    const auto entry = target.ValueAt<link_map>(reinterpret_cast<uintptr_t>(next));
    const auto dynamic_section = reinterpret_cast<uintptr_t>(entry.l_ld);
    if (images.empty() && first.loaded().Extent().Contains(dynamic_section)) {
      images.push_back(first);
    } else {
      images.emplace_back(target, target.StringAt(reinterpret_cast<uintptr_t>(entry.l_name)), entry.l_addr,
                          dynamic_section, SegmentsOfLibrary(target, entry.l_addr));
    }
    next = entry.l_next;
  }
  return images;
}

}  // namespace mdtool
