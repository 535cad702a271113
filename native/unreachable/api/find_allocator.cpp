#include "unreachable/api/find_allocator.h"

#include "unwind/loaded_image.h"

namespace mdtool {

bool FindAllocator(Allocator& allocator) {
  allocator = {};
  VisitLoadedImages([&](const dl_phdr_info& module) {
    const auto find = [&](const char* name) { return reinterpret_cast<uintptr_t>(FindInModule(module, name)); };
    const auto is_active = [](uintptr_t state) { return reinterpret_cast<const ShimState*>(state)->is_active; };
    return ProvidesMalloc(find, is_active, allocator);
  });
  const bool is_walked = allocator.prepare != nullptr;
  return is_walked || (allocator.iterate != nullptr && allocator.disable != nullptr && allocator.enable != nullptr);
}

}  // namespace mdtool
