// Android's four-function allocator interface over the shim's blocks, and the shim's own scans through it.
#include <algorithm>

#include "base/export.h"
#include "base/log.h"
#include "include/mdtool/malloc_debug.h"
#include "shim/entry/next_allocator.h"
#include "shim/entry/shim.h"
#include "shim/heap/heap_pause.h"
#include "shim/heap/live_map.h"
#include "shim/heap/protected_pages.h"
#include "shim/heap/quarantine.h"
#include "shim/output/outputs.h"
#include "unreachable/scan/leak_text.h"
#include "unreachable/scan/scan.h"

namespace mdtool {
namespace {

// A thread stayed inside the allocator, so the live set may lack a block that is being resized.
bool pause_is_incomplete;

void Disable() { pause_is_incomplete = !PauseHeap(); }

bool KnowsAllBlocks() { return ShimIsActive() && !options.has_only_guard_pages; }

void IterateKnown(uintptr_t base, size_t size, BlockCallback callback, void* argument) {
  for (uintptr_t address = live_map.FirstFrom(base); address != 0 && address - base < size;
       address = live_map.FirstFrom(uint64_t{address} + 1)) {
    const Block block(address);
    const ScopedReadable front(block.front());
    if (block.HasLiveTag()) callback(address, block.size(), argument);
  }
}

int Iterate(uintptr_t base, size_t size, BlockCallback callback, void* argument) {
  if (!KnowsAllBlocks() || pause_is_incomplete) return -1;
  IterateKnown(base, size, callback, argument);
  return 0;
}

void IterateRootless(BlockCallback callback, void* argument) {
  IterateQuarantine(callback, argument);
  for (const Span* span = FirstSpan(); span != nullptr; span = span->next) {
    callback(span->range.begin, span->range.size(), argument);
  }
}

StackId StackOfBlock(void* pointer) {
  const Block block(pointer);
  if (!live_map.Contains(block.address())) return kNoStack;
  const ScopedReadable front(block.front());
  return block.HasLiveTag() ? block.stack() : kNoStack;
}

ssize_t Backtrace(void* pointer, uintptr_t* frames, size_t frame_count) {
  const Stack stack = StackOf(StackOfBlock(pointer));
  const size_t count = std::min(stack.depth, frame_count);
  std::copy_n(stack.pcs, count, frames);
  return static_cast<ssize_t>(count);
}

size_t AlignmentOf(uintptr_t address) {
  const Block block(address);
  const ScopedReadable front(block.front());
  return block.alignment();
}

constexpr Allocator kShimAllocator{Disable, ResumeHeap, Iterate, Backtrace, IterateRootless, StackOfBlock};

// A shim that is off hands over to the next allocator, if that has the interface.
Allocator Interface() {
  if (KnowsAllBlocks()) return kShimAllocator;
  const NextAllocator& next = next_allocator;
  if (next.disable == nullptr || next.enable == nullptr || next.iterate == nullptr) return kShimAllocator;
  return {next.disable, next.enable, next.iterate, next.backtrace, nullptr, nullptr};
}

}  // namespace

void CheckUnreachable(Trigger trigger, const CallingThread& thread) {
  constexpr size_t kSignalLimit = 100;
  const bool is_exit = trigger == Trigger::kExit;
  if (!is_exit) LogWriter(Priority::kInfo).Line("Starting to check for unreachable memory.");
  Allocator allocator = kShimAllocator;
  allocator.alignment_of = AlignmentOf;
  allocator.wants_largest_reachable = is_exit && options.verbose && options.backtrace_frames > 0;
  if (fork_depth != 0) allocator.is_inherited = [](uintptr_t block) { return Block(block).is_inherited(); };
  ScanThisProcess({&allocator, thread, is_exit ? SIZE_MAX : kSignalLimit, is_exit ? "exit" : "request"},
                  [&](const ScanResult& result) {
                    LogLeakRecords(result, options.log_contents);
                    LogLargestReachable(result);
                  });
}

}  // namespace mdtool

void malloc_disable() { mdtool::Interface().disable(); }
void malloc_enable() { mdtool::Interface().enable(); }

int malloc_iterate(uintptr_t base, size_t size, void (*callback)(uintptr_t base, size_t size, void* argument),
                   void* argument) {
  return mdtool::Interface().iterate(base, size, callback, argument);
}

ssize_t malloc_backtrace(void* pointer, uintptr_t* frames, size_t frame_count) {
  const auto backtrace = mdtool::Interface().backtrace;
  return backtrace == nullptr ? 0 : backtrace(pointer, frames, frame_count);
}

// For libmemunreachable.so.
extern "C" MDTOOL_EXPORT void mdtool_iterate_quarantine(mdtool::BlockCallback callback, void* argument) {
  mdtool::IterateRootless(callback, argument);
}

// For a shim that leaves all other blocks to the next allocator.
extern "C" MDTOOL_EXPORT void mdtool_iterate_guarded(mdtool::BlockCallback callback, void* argument) {
  mdtool::IterateKnown(0, SIZE_MAX, callback, argument);
}

extern "C" MDTOOL_EXPORT size_t mdtool_alignment_of(uintptr_t block) { return mdtool::AlignmentOf(block); }

extern "C" MDTOOL_EXPORT void mdtool_iterate_stacks(mdtool::BlockCallback callback, void* argument) {
  mdtool::live_map.ForEach(
      [&](uintptr_t block) { callback(block, mdtool::StackOfBlock(reinterpret_cast<void*>(block)), argument); });
}
