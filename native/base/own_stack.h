#pragma once

#include "base/private_memory.h"

namespace mdtool {

// Calls `work` with the stack pointer at `top`, which is aligned to 16. Unwinders find their way back from there.
extern "C" __attribute__((visibility("hidden"))) void MdtoolCallOnStack(void* argument, void (*work)(void*), void* top);

// For work that needs more stack than the calling thread may have.
template <typename Work>
void CallOnStack(void* top, Work work) {
  MdtoolCallOnStack(
      &work, [](void* erased) { (*static_cast<Work*>(erased))(); }, top);
}

// Enough for a report or for the exit checks.
constexpr size_t kOwnStackBytes = 512 << 10;

// On a stack that is mapped for this call. False, with `work` not called, if there is no memory for one.
template <typename Work>
bool CallOnNewStack(Work work, size_t bytes = kOwnStackBytes) {
  auto* const stack = static_cast<char*>(MapPrivate(bytes));
  if (stack == nullptr) return false;
  CallOnStack(stack + bytes, work);
  UnmapPrivate(stack);
  return true;
}

}  // namespace mdtool
