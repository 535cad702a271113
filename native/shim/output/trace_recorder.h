// record_allocs. Records are in true order: a release is recorded before the allocator has the block back, and an
// allocation after it has been handed out. Recording happens under a ScopedHeapChange, so a pause sees whole records.
#pragma once

#include <cstddef>
#include <cstdint>

#include "base/private_vector.h"
#include "shim/heap/live_blocks.h"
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

// Takes no lock, keeps errno, and may be re-entered from a signal handler. `tid` is the calling thread's.
void AppendTraceRecord(int tid, const TraceRecord& record);

// A record as it is kept.
struct TraceEntry {
  uint64_t start_ns;
  uint64_t end_ns;
  uintptr_t pointer;
  uintptr_t argument;
  size_t size;
  StackId stack;
  uint32_t tid : 24;  // The kernel's limit is 2^22. 0 where there was no memory for the record.
  uint32_t call : 8;
};

// The records made so far. Making one takes them out of the recorder, which starts afresh.
class TakenTrace {
 public:
  TakenTrace();
  ~TakenTrace();
  TakenTrace(const TakenTrace&) = delete;
  TakenTrace& operator=(const TakenTrace&) = delete;

  template <typename Visit>
  void ForEach(Visit visit) const {
    for (size_t index = 0; index < slot_count_; ++index) {
      const auto* chunk = static_cast<const TraceEntry*>(chunks_[index / kChunkEntries]);
      if (chunk != nullptr && chunk[index % kChunkEntries].tid != 0) visit(chunk[index % kChunkEntries]);
    }
  }

  // If not null, the records stay where they were.
  ListFailure failure() const { return failure_; }
  size_t size() const { return size_; }
  // Records for which there was no memory.
  size_t lost_count() const { return slot_count_ - size_; }

  static constexpr size_t kChunkEntries = 1 << 16;

 private:
  PrivateVector<void*> chunks_;
  ListFailure failure_ = kOutOfMemory;
  size_t slot_count_ = 0;
  size_t size_ = 0;
};

}  // namespace mdtool
