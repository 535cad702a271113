#include "unwind/loaded_image.h"

#include <pthread.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/exported_functions.h"
#include "base/private_memory.h"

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

// The lock that dl_iterate_phdr takes. Null until it has been found.
pthread_mutex_t* list_lock;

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

// Its place among the loader's variables differs by release, so it is known as the lock that this thread holds twice.
void FindLoaderListLock() {
  const Definition variables = FirstDefinition("_rtld_global");
  if (variables.module == nullptr) return;
  const uintptr_t begin = variables.module->l_addr + variables.symbol->st_value;
  const uintptr_t last = begin + variables.symbol->st_size - sizeof(pthread_mutex_t);
  const long thread = syscall(SYS_gettid);
  const auto search = [&](const dl_phdr_info&) {
    for (uintptr_t address = begin; address <= last; address += alignof(pthread_mutex_t)) {
      auto* lock = reinterpret_cast<pthread_mutex_t*>(address);
      const auto& state = lock->__data;
      if (state.__owner == thread && state.__count == 2 && state.__kind == PTHREAD_MUTEX_RECURSIVE) list_lock = lock;
    }
    return true;
  };
  VisitLoadedImages([&](const dl_phdr_info&) { return VisitLoadedImages(search); });
}

void ReleaseLoaderListAfterFork() {
  if (list_lock == nullptr || list_lock->__data.__lock == 0) return;
  *list_lock = PTHREAD_RECURSIVE_MUTEX_INITIALIZER_NP;
  // The holder may have unmapped a library, and been about to take it off the list.
  for (link_map* module = _r_debug.r_map->l_next; module != nullptr; module = module->l_next) {
    if (IsReadable(reinterpret_cast<uintptr_t>(module->l_ld))) continue;
    module->l_prev->l_next = module->l_next;
    if (module->l_next != nullptr) module->l_next->l_prev = module->l_prev;
  }
}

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
