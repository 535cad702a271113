#include "shim/next_allocator.h"

#include <dlfcn.h>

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

}  // namespace mdtool
