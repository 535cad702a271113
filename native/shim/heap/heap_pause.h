#pragma once

namespace mdtool {

// Keeps other threads out of the allocator until ResumeHeap. Re-entrant, and the pausing thread may still allocate.
// False if a thread stayed inside for seconds, as one does that is stopped in a signal handler; the pause holds anyway.
bool PauseHeap();
void ResumeHeap();

constexpr char kPauseFailure[] = "another thread stayed inside malloc";

// May return early.
void WaitForPauseToEnd();

// A waiting thread can hold any of the program's or the loader's locks, so take none under this: no dlsym, no stdio.
class ScopedHeapPause {
 public:
  ScopedHeapPause() : holds_(PauseHeap()) {}
  ~ScopedHeapPause() { ResumeHeap(); }
  ScopedHeapPause(const ScopedHeapPause&) = delete;
  ScopedHeapPause& operator=(const ScopedHeapPause&) = delete;

  // If not, a block may be missing from the live set, or be given back while it is read.
  bool holds() const { return holds_; }

 private:
  const bool holds_;
};

}  // namespace mdtool
