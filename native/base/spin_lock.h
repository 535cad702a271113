#pragma once

#include <sched.h>

#include <atomic>

namespace mdtool {

// For short stretches off the common path. It needs no set-up, and belongs to no thread, so a fork's child can release
// it.
class SpinLock {
 public:
  void Lock() {
    while (!TryLock()) sched_yield();
  }
  bool TryLock() { return !held_.exchange(true, std::memory_order_acquire); }
  void Unlock() { held_.store(false, std::memory_order_release); }

 private:
  std::atomic<bool> held_{false};
};

class ScopedLock {
 public:
  explicit ScopedLock(SpinLock& lock) : lock_(lock) { lock_.Lock(); }
  ~ScopedLock() { lock_.Unlock(); }
  ScopedLock(const ScopedLock&) = delete;
  ScopedLock& operator=(const ScopedLock&) = delete;

 private:
  SpinLock& lock_;
};

}  // namespace mdtool
