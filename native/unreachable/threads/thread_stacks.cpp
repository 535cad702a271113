#include "unreachable/threads/thread_stacks.h"

#include <algorithm>

namespace mdtool {
namespace {

bool IsMainStack(const Mapping& mapping) { return mapping.NameStartsWith("[stack"); }

void AddDeadPartOfMainStack(const Mapping& mapping, const ProcessState& process, PrivateVector<AddressRange>& dead) {
  uintptr_t lowest_live = UINTPTR_MAX;
  for (const ThreadPosition& thread : process.threads) {
    if (mapping.range.Contains(thread.lowest_live_address))
      lowest_live = std::min(lowest_live, thread.lowest_live_address);
  }
  if (lowest_live != UINTPTR_MAX) dead.push_back({mapping.range.begin, lowest_live});
}

}  // namespace

// No unreadable mapping need lie below a stack: its guard can have size 0, and from glibc 2.42 it is part of the
// stack's own mapping.
bool ThreadStacks::CanBeIn(const Mapping& mapping) const {
  const auto runs_here = [&](const ThreadPosition& thread) {
    return mapping.range.Contains(thread.lowest_live_address);
  };
  return mapping.is_writable && !mapping.is_shared && !IsMainStack(mapping) &&
         (!mapping.has_file || std::any_of(process_.threads.begin(), process_.threads.end(), runs_here));
}

void ThreadStacks::AddDeadParts(const BlockIndex& blocks, PrivateVector<AddressRange>& dead,
                                PrivateVector<BlockId>& cached_blocks) const {
  if (process_.dead_frames.size() > 0) dead.push_back(process_.dead_frames);
  for (const Mapping& mapping : process_.mappings) {
    if (IsMainStack(mapping)) AddDeadPartOfMainStack(mapping, process_, dead);
  }
  for (const ThreadDescriptor& descriptor : descriptors_) {
    const AddressRange stack = descriptor.stack;
    const ThreadPosition* thread =
        std::find_if(process_.threads.begin(), process_.threads.end(), [&](const ThreadPosition& each) {
          return stack.Contains(each.thread_pointer != 0 ? each.thread_pointer : each.lowest_live_address);
        });
    if (thread != process_.threads.end()) {
      // On a signal stack or in a coroutine, there is no telling how much of this one is live.
      if (stack.Contains(thread->lowest_live_address)) dead.push_back({stack.begin, thread->lowest_live_address});
    } else if (descriptor.IsCached(process_.mappings) && descriptor.AddGlibcBlocks(blocks, cached_blocks)) {
      dead.push_back(stack);
    } else if (descriptor.guard_bytes > 0) {
      // A stack with no guard may be one that the program supplied, and that is the program's again.
      dead.push_back({stack.begin, descriptor.range.begin});
    }
  }
}

}  // namespace mdtool
