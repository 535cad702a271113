// The shim's life: it starts inside the first allocator call, and makes its last checks after every destructor.
#pragma once

#include <cstdint>

namespace mdtool {

enum class Mode : uint8_t {
  kNotStarted,
  kStarting,  // Calls are served from the start-up heap.
  kPassThrough,
  kActive,
};

// No second thread can exist before the first allocation, so this needs no lock.
extern Mode shim_mode __attribute__((visibility("hidden")));

__attribute__((cold)) void StartShim();

inline Mode CurrentMode() {
  if (shim_mode == Mode::kNotStarted) StartShim();
  return shim_mode;
}

inline bool ShimIsActive() { return CurrentMode() == Mode::kActive; }

// Where they will never run again: in the child of a fork, and at exit.
void ReleaseLocksOfOtherThreads();

// From now on a nested free() only tells the observer. For a throw-away copy of the process.
void SetFreeObserver(void (*observer)(uintptr_t address));

}  // namespace mdtool
