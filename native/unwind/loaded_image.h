// What the dynamic loader knows of a program or a library.
#pragma once

#include <link.h>

#include "unwind/build_id.h"
#include "unwind/byte_reader.h"

namespace mdtool {

// Valid only while the image stays loaded.
struct LoadedImage {
  const char* name;  // Empty for the program.
  uintptr_t load_bias;
  const ElfW(Phdr) * segments;
  size_t segment_count;

  static LoadedImage Of(const dl_phdr_info& info) {
    return {info.dlpi_name, info.dlpi_addr, info.dlpi_phdr, info.dlpi_phnum};
  }

  const ElfW(Phdr) * begin() const { return segments; }
  const ElfW(Phdr) * end() const { return segments + segment_count; }

  AddressRange Extent() const;
  // Empty where no segment holds the address.
  AddressRange SegmentAround(uintptr_t address) const;
  // Zero if there is none.
  uintptr_t EhFrameHeader() const;
  BuildId ReadBuildId() const;
};

void InitImageLookup();

// glibc lets a fork's child inherit the lock on the loader's list, though the thread that holds it is gone. The program
// may never take that lock, but the shim does. Call the first once, with no lock held, and the second in each child.
void FindLoaderListLock();
void ReleaseLoaderListAfterFork();

// May take the loader's lock.
bool FindLoadedImage(uintptr_t address, LoadedImage& image);

// Calls `visit(dl_phdr_info)` until it returns true. Nothing is unloaded meanwhile.
template <typename Visit>
bool VisitLoadedImages(Visit visit) {
  const auto call = [](dl_phdr_info* info, size_t, void* data) -> int { return (*static_cast<Visit*>(data))(*info); };
  return dl_iterate_phdr(call, &visit) != 0;
}

}  // namespace mdtool
