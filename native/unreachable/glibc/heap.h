// glibc's heap behind the allocator interface. See docs/internals/leak-detector.md.
#pragma once

#include <algorithm>

#include "unreachable/scan/allocator.h"

namespace mdtool::glibc {

// For a copy that was taken while no thread stood in AllocatorCode. It reads only ProcessState and raw memory, so the
// copy may be of another process. It needs each thread's thread pointer, and the mappings' names.
// A heap that malloc has never used is empty, so the caller must know that the program's malloc is glibc's.
Allocator HeapWalker();

// `find(name)` gives the address of one of libc's exported functions, or 0. Empty if there is no malloc.
template <typename Find>
AddressRange AllocatorCode(Find find) {
  // All of malloc is one object file. Most of its static functions come before the exported ones.
  constexpr uintptr_t kBytesBefore = 24 << 10;
  constexpr uintptr_t kBytesAfter = 4 << 10;
  AddressRange code{UINTPTR_MAX, 0};
  for (const char* name : {"__libc_malloc", "__libc_free", "__libc_calloc", "__libc_realloc", "__libc_memalign",
                           "__libc_mallopt", "__libc_pvalloc"}) {
    const uintptr_t address = find(name);
    if (address != 0) code = {std::min(code.begin, address), std::max(code.end, address)};
  }
  if (code.end == 0) return {};
  // A thread may wait for good in what comes just before: the wait for a lock, or from 2.34 the queues and timers.
  uintptr_t begin = code.begin - kBytesBefore;
  for (const char* name : {"thrd_yield", "timer_settime"}) {
    if (const uintptr_t neighbour = find(name); neighbour < code.begin) begin = std::max(begin, neighbour);
  }
  return {begin, code.end + kBytesAfter};
}

}  // namespace mdtool::glibc
