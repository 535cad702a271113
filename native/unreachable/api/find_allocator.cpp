#include "unreachable/api/find_allocator.h"

#include <dlfcn.h>

namespace mdtool {
namespace {

template <typename Function>
bool Find(Function& function, const char* name) {
  function = reinterpret_cast<Function>(dlsym(RTLD_DEFAULT, name));
  return function != nullptr;
}

}  // namespace

bool FindAllocator(Allocator& allocator) {
  allocator = {};
  Find(allocator.backtrace, "malloc_backtrace");
  Find(allocator.iterate_quarantine, "mdtool_iterate_quarantine");
  const bool is_found = Find(allocator.disable, "malloc_disable") && Find(allocator.enable, "malloc_enable") &&
                        Find(allocator.iterate, "malloc_iterate");
  dlerror();
  return is_found;
}

}  // namespace mdtool
