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
  const uintptr_t headers = target.AuxiliaryValue(AT_PHDR);
  const auto segments = ReadSegments(target, headers, static_cast<uint16_t>(target.AuxiliaryValue(AT_PHNUM)));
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
    : target_(&target),
      name_(std::move(name)),
      load_bias_(load_bias),
      segments_(std::move(segments)),
      symbols_(target, load_bias, dynamic_section) {}

uintptr_t RemoteImage::Find(const char* symbol) const {
  const uintptr_t entry = symbols_.Find(symbol);
  return entry == 0 ? 0 : load_bias_ + target_->ValueAt<ElfW(Sym)>(entry).st_value;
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
