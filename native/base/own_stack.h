#pragma once

namespace mdtool {

// Calls `work` with the stack pointer at `top`, which is aligned to 16. Unwinders find their way back from there.
extern "C" __attribute__((visibility("hidden"))) void MdtoolCallOnStack(void* argument, void (*work)(void*), void* top);

// For work that needs more stack than the calling thread may have.
template <typename Work>
void CallOnStack(void* top, Work work) {
  MdtoolCallOnStack(
      &work, [](void* erased) { (*static_cast<Work*>(erased))(); }, top);
}

}  // namespace mdtool
