// The source of blocks: Android's four-function allocator interface.
#pragma once

#include <sys/types.h>

#include <cstddef>
#include <cstdint>

#include "unreachable/scan/failure.h"
#include "unreachable/scan/process_state.h"
#include "unwind/stack.h"

namespace mdtool {

using BlockCallback = void (*)(uintptr_t base, size_t size, void* argument);

struct Allocator {
  // Between these two, no other thread changes the allocator's state. Null for glibc, which cannot be asked to wait.
  void (*disable)();
  void (*enable)();
  // Gives each live block that begins in the range. Not 0 if it cannot.
  int (*iterate)(uintptr_t base, size_t size, BlockCallback callback, void* argument);

  // The rest may be null.
  ssize_t (*backtrace)(void* block, uintptr_t* frames, size_t frame_count);
  // Memory in which only live blocks count, such as freed blocks that are held back. It holds no roots.
  void (*iterate_quarantine)(BlockCallback callback, void* argument);
  // Only where the detector shares the allocator's stack depot, which also knows the libraries that are gone.
  StackId (*stack_of)(void* block);
  // Sweep calls it in the copy before `iterate`, which then cannot fail.
  bool (*prepare)(const ProcessState& process, Failure& failure) = nullptr;
  // The allocator's name, where the sizes are not those that were asked for.
  const char* usable_sizes_of = nullptr;
  // In place of `disable`: the heap is consistent while no thread is executing this code.
  AddressRange code{};
  // Given where a word lies that points at a block's last word, tells if it is only the allocator's leftover.
  bool (*is_stale_link)(uintptr_t address) = nullptr;
  // Tells if a block is from before a fork. The parent answers for it, so here it is a root.
  bool (*is_inherited)(uintptr_t block) = nullptr;
  // Asks for the largest stacks of the reachable blocks, which takes `stack_of`.
  bool wants_largest_reachable = false;
  // The alignment that a live block was asked for with.
  size_t (*alignment_of)(uintptr_t block) = nullptr;
  // Gives the live blocks that a shim above the allocator has put beside guard pages.
  void (*iterate_guarded)(BlockCallback callback, void* argument) = nullptr;
  // Gives each live block by rising address, with a number for its stack in place of its size: 0 for none.
  void (*iterate_stacks)(BlockCallback callback, void* argument) = nullptr;
};

}  // namespace mdtool
