#include "unreachable/api/find_allocator.h"

#include "base/exported_functions.h"
#include "shim/entry/shim_state.h"
#include "unreachable/glibc/heap.h"
#include "unreachable/scudo/memory.h"

namespace mdtool {
namespace {

// The module that the program's calls end up in: a shim that is off only passes them on.
const void* ModuleOfMalloc(decltype(Allocator::iterate_guarded)& iterate_guarded) {
  PrivateVector<Function> definitions;
  FindExportedFunctions("malloc", definitions);
  for (const Function definition : definitions) {
    const void* module = ModuleOf(definition);
    const ShimState* shim = nullptr;
    if (!FindExportOf(module, kShimStateSymbol, shim) || shim->is_active) return module;
    FindExportOf(module, "mdtool_iterate_guarded", iterate_guarded);
  }
  return nullptr;
}

bool FindInterface(const void* module, Allocator& allocator) {
  const auto address_of = [&](const char* name) { return reinterpret_cast<uintptr_t>(ExportOf(module, name)); };
  if (address_of("gnu_get_libc_version") != 0) {
    allocator = glibc::HeapWalker();
    allocator.code = glibc::AllocatorCode(address_of);
    return true;
  }
  allocator = {};
  if (address_of("__scudo_print_stats") != 0) allocator.usable_sizes_of = kScudoName;
  FindExportOf(module, "malloc_backtrace", allocator.backtrace);
  FindExportOf(module, "mdtool_iterate_quarantine", allocator.iterate_quarantine);
  FindExportOf(module, "mdtool_alignment_of", allocator.alignment_of);
  return FindExportOf(module, "malloc_disable", allocator.disable) &&
         FindExportOf(module, "malloc_enable", allocator.enable) &&
         FindExportOf(module, "malloc_iterate", allocator.iterate);
}

}  // namespace

bool FindAllocator(Allocator& allocator) {
  decltype(Allocator::iterate_guarded) iterate_guarded = nullptr;
  const bool is_found = FindInterface(ModuleOfMalloc(iterate_guarded), allocator);
  allocator.iterate_guarded = iterate_guarded;
  return is_found;
}

}  // namespace mdtool
