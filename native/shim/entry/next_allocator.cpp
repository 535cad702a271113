#include "shim/entry/next_allocator.h"

#include "base/exported_functions.h"
#include "base/private_memory.h"

namespace mdtool {

NextAllocator next_allocator;

void FindNextAllocator() {
  const Definition next_malloc = NextDefinition("malloc");
  next_malloc.AssignTo(next_allocator.malloc);
  NextDefinition("free").AssignTo(next_allocator.free);
  NextDefinition("calloc").AssignTo(next_allocator.calloc);
  NextDefinition("realloc").AssignTo(next_allocator.realloc);
  NextDefinition("posix_memalign").AssignTo(next_allocator.posix_memalign);
  NextDefinition("memalign").AssignTo(next_allocator.memalign);
  NextDefinition("aligned_alloc").AssignTo(next_allocator.aligned_alloc);
  NextDefinition("malloc_usable_size").AssignTo(next_allocator.usable_size);
  NextDefinition("malloc_info").AssignTo(next_allocator.info);
  DefinitionIn(next_malloc.module, "malloc_disable").AssignTo(next_allocator.disable);
  DefinitionIn(next_malloc.module, "malloc_enable").AssignTo(next_allocator.enable);
  DefinitionIn(next_malloc.module, "malloc_iterate").AssignTo(next_allocator.iterate);
  DefinitionIn(next_malloc.module, "malloc_backtrace").AssignTo(next_allocator.backtrace);
  DefinitionIn(next_malloc.module, "malloc_stats_print").AssignTo(next_allocator.stats_print);
}

void AbandonNextAllocator() {
  next_allocator.malloc = AllocateForever;
  next_allocator.calloc = [](size_t count, size_t size) { return AllocateForever(count * size); };
  next_allocator.memalign = [](size_t, size_t) -> void* { return nullptr; };
  next_allocator.realloc = [](void*, size_t) -> void* { return nullptr; };
  next_allocator.usable_size = [](void*) -> size_t { return 0; };
  next_allocator.free = [](void*) {};
}

}  // namespace mdtool
