#include "unwind/loaded_image.h"

#include "base/exported_functions.h"

namespace mdtool {
namespace {

// glibc 2.35's dl_find_object, which older headers lack.
struct FoundObject {
  uint64_t flags;
  const ElfW(Ehdr) * map_start;
  void* map_end;
  const link_map* map;
  uint64_t unused[16];
};

int (*find_object)(uintptr_t address, FoundObject* found);

bool Describe(const FoundObject& found, LoadedImage& image) {
  constexpr size_t kLeastPageBytes = 4096;
  const ElfW(Ehdr)& header = *found.map_start;
  if (memcmp(header.e_ident, ELFMAG, SELFMAG) != 0) return false;
  if (header.e_phoff + header.e_phnum * sizeof(ElfW(Phdr)) > kLeastPageBytes) return false;
  const auto* segments = reinterpret_cast<const ElfW(Phdr)*>(reinterpret_cast<const char*>(&header) + header.e_phoff);
  image = {found.map->l_name, found.map->l_addr, segments, header.e_phnum};
  return true;
}

AddressRange RangeOf(const ElfW(Phdr) & segment, uintptr_t load_bias) {
  return {load_bias + segment.p_vaddr, load_bias + segment.p_vaddr + segment.p_memsz};
}

}  // namespace

AddressRange LoadedImage::Extent() const {
  AddressRange extent{UINTPTR_MAX, 0};
  for (const auto& segment : *this) {
    if (segment.p_type != PT_LOAD) continue;
    const AddressRange range = RangeOf(segment, load_bias);
    extent = {std::min(extent.begin, range.begin), std::max(extent.end, range.end)};
  }
  return extent;
}

AddressRange LoadedImage::SegmentAround(uintptr_t address) const {
  for (const auto& segment : *this) {
    const AddressRange range = RangeOf(segment, load_bias);
    if (segment.p_type == PT_LOAD && range.Contains(address)) return range;
  }
  return {};
}

uintptr_t LoadedImage::EhFrameHeader() const {
  for (const auto& segment : *this) {
    if (segment.p_type == PT_GNU_EH_FRAME) return load_bias + segment.p_vaddr;
  }
  return 0;
}

BuildId LoadedImage::ReadBuildId() const {
  BuildId id;
  for (const auto& segment : *this) {
    const AddressRange notes = RangeOf(segment, load_bias);
    if (segment.p_type == PT_NOTE && notes.end <= SegmentAround(notes.begin).end) id.ReadFrom(segment, notes.begin);
  }
  return id;
}

void InitImageLookup() { FirstDefinition("_dl_find_object").AssignTo(find_object); }

bool FindLoadedImage(uintptr_t address, LoadedImage& image) {
  if (find_object != nullptr) {
    FoundObject found;
    if (find_object(address, &found) == 0) {
      if (Describe(found, image)) return true;
    } else {
      return false;
    }
  }
  return VisitLoadedImages([&](const dl_phdr_info& info) {
    image = LoadedImage::Of(info);
    return image.SegmentAround(address).Contains(address);
  });
}

}  // namespace mdtool
