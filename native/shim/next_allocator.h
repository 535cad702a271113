// The allocator that the program would have had without the shim.
#pragma once

#include <cstddef>

namespace mdtool {

struct NextAllocator {
  void* (*malloc)(size_t);
  void (*free)(void*);
  void* (*calloc)(size_t, size_t);
  void* (*realloc)(void*, size_t);
  int (*posix_memalign)(void**, size_t, size_t);
  void* (*memalign)(size_t, size_t);
  void* (*aligned_alloc)(size_t, size_t);
  size_t (*usable_size)(void*);
};

extern NextAllocator next_allocator __attribute__((visibility("hidden")));

// It may call malloc.
void FindNextAllocator();

}  // namespace mdtool
