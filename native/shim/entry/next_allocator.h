// The allocator that the program would have had without the shim.
#pragma once

#include <sys/types.h>

#include <cstddef>
#include <cstdint>
#include <cstdio>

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
  int (*info)(int, FILE*);

  // Null unless the module of `malloc` has them.
  void (*disable)();
  void (*enable)();
  int (*iterate)(uintptr_t, size_t, void (*)(uintptr_t, size_t, void*), void*);
  ssize_t (*backtrace)(void*, uintptr_t*, size_t);
  void (*stats_print)(void (*write)(void*, const char*), void* context, const char* flags);
};

extern NextAllocator next_allocator __attribute__((visibility("hidden")));

void FindNextAllocator();

// After a crash it may be corrupt or locked. From now on blocks come from the kernel, and are never given back.
void AbandonNextAllocator();

}  // namespace mdtool
