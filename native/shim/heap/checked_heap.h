// The allocator calls with the options applied. `caller` is the program's frame that made the call.
#pragma once

#include "shim/output/trace_recorder.h"
#include "unwind/stack.h"

namespace mdtool {

void InitCheckedHeap();

void* CheckedMalloc(size_t size, const CallerFrame& caller);
void* CheckedCalloc(size_t count, size_t size, const CallerFrame& caller);
// `alignment` is a power of two.
void* CheckedMemalign(size_t alignment, size_t size, const CallerFrame& caller);
void* CheckedRealloc(void* pointer, size_t size, const CallerFrame& caller);
// `pointer` is not null.
void CheckedFree(void* pointer, const CallerFrame& caller);
size_t CheckedUsableSize(void* pointer, const CallerFrame& caller);

}  // namespace mdtool
