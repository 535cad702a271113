// Finds out who provides a process's malloc, and how its blocks can be listed.
#pragma once

#include "base/exported_functions.h"
#include "shim/entry/shim_state.h"
#include "unreachable/glibc/heap.h"
#include "unreachable/scudo/memory.h"

namespace mdtool {

// Ask it of each module in the loader's order, until one provides malloc. `allocator` then has its interface, with no
// `iterate` if it offers none and is not glibc. `find(name)` gives the address of one of the module's exports, or 0.
template <typename Find, typename IsShimActive>
bool ProvidesMalloc(Find find, IsShimActive is_shim_active, Allocator& allocator) {
  const auto take = [&](const char* name, auto& function) {
    function = reinterpret_cast<std::remove_reference_t<decltype(function)>>(find(name));
  };
  if (find("malloc") == 0) return false;
  if (const uintptr_t state = find(kShimStateSymbol); state != 0 && !is_shim_active(state)) {
    // It passes the calls on, but for the blocks that it puts beside guard pages.
    take("mdtool_iterate_guarded", allocator.iterate_guarded);
    return false;
  }
  if (find(kGlibcSymbol) != 0) {
    const auto iterate_guarded = allocator.iterate_guarded;
    allocator = glibc::HeapWalker();
    allocator.iterate_guarded = iterate_guarded;
    allocator.code = glibc::AllocatorCode(find);
    return true;
  }
  if (find("__scudo_print_stats") != 0) allocator.usable_sizes_of = kScudoName;
  take("malloc_disable", allocator.disable);
  take("malloc_enable", allocator.enable);
  take("malloc_iterate", allocator.iterate);
  take("malloc_backtrace", allocator.backtrace);
  take("mdtool_iterate_quarantine", allocator.iterate_quarantine);
  take("mdtool_alignment_of", allocator.alignment_of);
  take("mdtool_iterate_stacks", allocator.iterate_stacks);
  return true;
}

}  // namespace mdtool
