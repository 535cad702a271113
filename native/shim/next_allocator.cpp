#include "shim/next_allocator.h"

#include <dlfcn.h>

#include "base/exported_functions.h"

namespace mdtool {
namespace {

template <typename Function>
void Find(Function& function, const char* name) {
  function = reinterpret_cast<Function>(dlsym(RTLD_NEXT, name));
}

}  // namespace

NextAllocator next_allocator;

void FindNextAllocator() {
  Find(next_allocator.malloc, "malloc");
  Find(next_allocator.free, "free");
  Find(next_allocator.calloc, "calloc");
  Find(next_allocator.realloc, "realloc");
  Find(next_allocator.posix_memalign, "posix_memalign");
  Find(next_allocator.memalign, "memalign");
  Find(next_allocator.aligned_alloc, "aligned_alloc");
  Find(next_allocator.usable_size, "malloc_usable_size");
}

void FindNextInterface() {
  const auto find = [](auto& function, const char* name) {
    PrivateVector<Function> definitions;
    FindExportedFunctions(name, definitions);
    // Most often the shim's is the only one, and the search for modules can be spared.
    if (definitions.size() > 1)
      FindExportOf(ModuleOf(reinterpret_cast<Function>(next_allocator.malloc)), name, function);
  };
  find(next_allocator.disable, "malloc_disable");
  find(next_allocator.enable, "malloc_enable");
  find(next_allocator.iterate, "malloc_iterate");
  find(next_allocator.backtrace, "malloc_backtrace");
}

}  // namespace mdtool
