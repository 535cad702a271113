#pragma once

namespace mdtool {

// Keeps other threads out of the allocator until ResumeHeap. Re-entrant, and the pausing thread may still allocate.
// False if a thread stayed inside for seconds, as one does that is stopped in a signal handler; the pause holds anyway.
bool PauseHeap();
void ResumeHeap();

// May return early.
void WaitForPauseToEnd();

// A waiting thread can hold any of the program's or the loader's locks, so take none under this: no dlsym, no stdio.
class ScopedHeapPause {
 public:
  ScopedHeapPause() { PauseHeap(); }
  ~ScopedHeapPause() { ResumeHeap(); }
  ScopedHeapPause(const ScopedHeapPause&) = delete;
  ScopedHeapPause& operator=(const ScopedHeapPause&) = delete;
};

}  // namespace mdtool
