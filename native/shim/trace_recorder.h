// record_allocs. Records are in true order: a release is recorded before the allocator has the block back, and an
// allocation after it has been handed out. Recording happens under a ScopedHeapChange, so a pause sees whole records.
#pragma once

#include <cstddef>
#include <cstdint>

#include "unwind/stack.h"

namespace mdtool {

enum class Call : uint8_t { kMalloc, kCalloc, kRealloc, kMemalign, kFree, kThreadDone };

struct TraceRecord {
  Call call;
  uintptr_t pointer;   // The block that was returned (0 for a failure), or for kFree the one released.
  uintptr_t argument;  // kCalloc: the count. kRealloc: the old block. kMemalign: the alignment.
  size_t size;         // kCalloc: of one element.
  StackId stack;
  uint64_t start_ns;
  uint64_t end_ns;
};

uint64_t MonotonicNanoseconds();

// Takes no lock, keeps errno, and may be re-entered from a signal handler. `tid` is the calling thread's.
void AppendTraceRecord(int tid, const TraceRecord& record);

}  // namespace mdtool
