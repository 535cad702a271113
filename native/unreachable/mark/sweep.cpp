#include "unreachable/mark/sweep.h"

#include <sys/mman.h>
#include <unistd.h>

#include <csignal>

#include "base/align.h"
#include "base/hidden_child.h"
#include "unreachable/mark/fold.h"
#include "unreachable/mark/roots.h"

namespace mdtool {
namespace {

const Mappings* scanned_mappings;
volatile size_t pages_replaced;

// A page that the program protected can be opened in this copy. One that is gone, such as past the end of a file that
// has shrunk, is replaced by zeros, and counted.
void OnFault(int signal_number, siginfo_t* info, void* /*context*/) {
  const size_t page_bytes = getpagesize();
  const uintptr_t address = AlignDown(reinterpret_cast<uintptr_t>(info->si_addr), page_bytes);
  auto* page = reinterpret_cast<void*>(address);
  static uintptr_t last_address;
  const bool is_repeat = address == last_address;
  last_address = address;
  if (scanned_mappings->Find(address) != nullptr) {
    const bool is_protected = signal_number == SIGSEGV && info->si_code == SEGV_ACCERR && !is_repeat;
    if (is_protected && mprotect(page, page_bytes, PROT_READ) == 0) return;
    pages_replaced = pages_replaced + 1;
    if (mmap(page, page_bytes, PROT_READ | PROT_WRITE, MAP_FIXED | MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) == page) return;
  }
  signal(signal_number, SIG_DFL);
}

void SurviveUnreadablePages(const Mappings& mappings) {
  scanned_mappings = &mappings;
  struct sigaction action = {};
  action.sa_sigaction = OnFault;
  action.sa_flags = SA_SIGINFO;
  sigset_t faults;
  sigemptyset(&faults);
  for (const int signal_number : {SIGSEGV, SIGBUS}) {
    sigaction(signal_number, &action, nullptr);
    sigaddset(&faults, signal_number);
  }
  ChangeSignalMask(SIG_UNBLOCK, faults);
}

}  // namespace

bool ListBlocks(const ProcessState& process, const Allocator& allocator, BlockIndex& blocks, Failure& failure) {
  SurviveUnreadablePages(process.mappings);
  if (allocator.prepare != nullptr && !allocator.prepare(process, failure)) return false;
  const auto add = [](uintptr_t base, size_t size, void* index) { static_cast<BlockIndex*>(index)->Add(base, size); };
  if (allocator.iterate(0, SIZE_MAX, add, &blocks) != 0) {
    return failure.Set(
        "The allocator would not list its blocks: a thread stayed inside it, or it lacks malloc_iterate. Scan again, "
        "under `mdtool run`.");
  }
  if (allocator.iterate_guarded != nullptr) allocator.iterate_guarded(add, &blocks);
  return blocks.Build() || failure.SetOutOfMemory();
}

size_t PagesReplaced() { return pages_replaced; }

bool Sweep(const ProcessState& process, const Allocator& allocator, size_t limit, ScanResult& result) {
  BlockIndex blocks(allocator.is_stale_link, allocator.alignment_of);
  if (!ListBlocks(process, allocator, blocks, result.failure)) return false;

  Marker marker(blocks);
  if (marker.failed() || !MarkFromRoots(process, allocator, blocks, marker, result.totals)) {
    return result.failure.SetOutOfMemory();
  }
  for (BlockId id = 0; allocator.is_inherited != nullptr && id < blocks.size(); ++id) {
    if (marker.ColorOf(id) == kUnvisited && allocator.is_inherited(blocks[id].begin)) marker.PaintBlock(id, kReachable);
  }
  for (BlockId id = 0; id < blocks.size(); ++id) {
    result.totals.live += {1, blocks[id].size()};
    if (marker.ColorOf(id) == kUnvisited) result.totals.unreachable += {1, blocks[id].size()};
  }

  if (!FoldLeaks(blocks, marker, allocator, limit, result.leaks) || marker.failed()) {
    return result.failure.SetOutOfMemory();
  }
  result.totals.skipped_pages += pages_replaced;
  return true;
}

}  // namespace mdtool
