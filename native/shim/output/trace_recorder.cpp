#include "shim/output/trace_recorder.h"

#include <algorithm>
#include <atomic>

#include "base/log.h"
#include "base/scoped_errno.h"
#include "shim/heap/heap_pause.h"
#include "shim/options/options.h"

namespace mdtool {
namespace {

constexpr size_t kChunkEntries = TakenTrace::kChunkEntries;
constexpr size_t kMaxChunks = kMaxTraceRecords / kChunkEntries + 1;

// The order in which threads draw their slots is the order of the trace.
alignas(64) std::atomic<size_t> next_slot;
alignas(64) std::atomic<TraceEntry*> chunks[kMaxChunks];

TraceEntry* ChunkAt(size_t index) {
  TraceEntry* chunk = chunks[index].load(std::memory_order_acquire);
  if (chunk != nullptr) return chunk;
  const ScopedErrnoRestore errno_restore;
  auto* fresh = static_cast<TraceEntry*>(MapPrivate(kChunkEntries * sizeof(TraceEntry)));
  if (chunks[index].compare_exchange_strong(chunk, fresh)) return fresh;
  UnmapPrivate(fresh);
  return chunk;
}

__attribute__((noinline)) void LogFull() {
  const ScopedErrnoRestore errno_restore;
  LogWriter(Priority::kInfo).Line("Maximum number of records added, all new operations will be dropped.");
}

}  // namespace

void AppendTraceRecord(int tid, const TraceRecord& record) {
  const size_t limit = options.record_allocs_entries;
  // The count stops just past the limit, so it cannot wrap.
  if (next_slot.load(std::memory_order_relaxed) > limit) return;
  const size_t slot = next_slot.fetch_add(1, std::memory_order_relaxed);
  if (slot == limit) LogFull();
  if (slot >= limit) return;
  TraceEntry* chunk = ChunkAt(slot / kChunkEntries);
  if (chunk == nullptr) return;
  chunk[slot % kChunkEntries] = {record.start_ns,
                                 record.end_ns,
                                 record.pointer,
                                 record.argument,
                                 record.size,
                                 record.stack,
                                 static_cast<uint32_t>(tid),
                                 static_cast<uint32_t>(record.call)};
}

TakenTrace::TakenTrace() {
  if (!chunks_.resize(kMaxChunks)) return;
  {
    const ScopedHeapPause pause;
    // The thread that is left inside may be writing a record.
    failure_ = pause.holds() ? nullptr : kPauseFailure;
    if (failure_ != nullptr) return;
    slot_count_ = std::min(next_slot.exchange(0), options.record_allocs_entries);
    for (size_t index = 0; index < kMaxChunks; ++index) chunks_[index] = chunks[index].exchange(nullptr);
  }
  ForEach([this](const TraceEntry&) { ++size_; });
}

TakenTrace::~TakenTrace() {
  for (void* chunk : chunks_) UnmapPrivate(chunk);
}

}  // namespace mdtool
