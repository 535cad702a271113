// The calls of include/mdtool/malloc_debug.h.
#include <algorithm>

#include "base/fact.h"
#include "base/scoped_errno.h"
#include "include/mdtool/malloc_debug.h"
#include "shim/entry/shim.h"
#include "shim/heap/thread_state.h"
#include "shim/options/options.h"
#include "shim/output/heap_records.h"

namespace mdtool {
namespace {

static_assert(sizeof(size_t) == sizeof(uintptr_t));

// The size and the count come before the pcs.
constexpr size_t kHeadWords = 2;

// Null if memory ran out.
uintptr_t* PackRecords(const PrivateVector<HeapRecord>& records, size_t entry_words) {
  if (records.size() > SIZE_MAX / sizeof(uintptr_t) / entry_words) return nullptr;
  auto* words = static_cast<uintptr_t*>(MapPrivate(records.size() * entry_words * sizeof(uintptr_t)));
  for (size_t index = 0; words != nullptr && index < records.size(); ++index) {
    uintptr_t* entry = words + index * entry_words;
    const Stack stack = StackOf(records[index].stack);
    entry[0] = records[index].size;
    entry[1] = records[index].count;
    std::copy_n(stack.pcs, std::min(stack.depth, entry_words - kHeadWords), entry + kHeadWords);
  }
  return words;
}

constexpr char kNoMemory[] = "get_malloc_leak_info: Out of memory.";

void LogFailure(const char* text) { Fact("note").Text("text", text); }
void LogRefusal(const char* reason) { LogWriter(Priority::kError).Line("get_malloc_leak_info: %s", reason); }

}  // namespace
}  // namespace mdtool

void get_malloc_leak_info(uint8_t** info, size_t* overall_size, size_t* info_size, size_t* total_memory,
                          size_t* backtrace_size) {
  using namespace mdtool;
  const ScopedErrnoRestore errno_restore;
  const bool is_tracking = ShimIsActive() && options.backtrace_frames != 0;
  if (info == nullptr || overall_size == nullptr || info_size == nullptr || total_memory == nullptr ||
      backtrace_size == nullptr) {
    return LogRefusal("At least one invalid parameter.");
  }
  *info = nullptr;
  *overall_size = *info_size = *total_memory = *backtrace_size = 0;
  if (!is_tracking) return LogRefusal("Allocations not being tracked, to enable set the option 'backtrace'.");

  const ScopedShimCall shim_call;
  PrivateVector<HeapRecord> records;
  if (const ListFailure failure = CollectHeapRecords(records)) {
    return LogFailure(failure == kOutOfMemory ? kNoMemory
                                              : "get_malloc_leak_info: Another thread stayed inside malloc.");
  }
  if (records.empty()) return;
  const size_t entry_words = kHeadWords + options.backtrace_frames;
  *info = reinterpret_cast<uint8_t*>(PackRecords(records, entry_words));
  if (*info == nullptr) return LogFailure(kNoMemory);
  *info_size = entry_words * sizeof(uintptr_t);
  *overall_size = *info_size * records.size();
  *total_memory = TotalBytes(records);
  *backtrace_size = options.backtrace_frames;
}

void free_malloc_leak_info(uint8_t* info) { mdtool::UnmapPrivate(info); }
