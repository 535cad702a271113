#pragma once

#include <sys/syscall.h>
#include <unistd.h>

#include <cstdint>
#include <ctime>

namespace mdtool {

inline uint64_t Nanoseconds(clockid_t clock) {
  timespec now{};
  clock_gettime(clock, &now);
  return static_cast<uint64_t>(now.tv_sec) * 1'000'000'000 + now.tv_nsec;
}

inline uint64_t MonotonicNanoseconds() { return Nanoseconds(CLOCK_MONOTONIC); }
inline uint64_t RealMicroseconds() { return Nanoseconds(CLOCK_REALTIME) / 1000; }

// Less than a second. Unlike libc's, it is no cancellation point.
inline void SleepMicroseconds(long microseconds) {
  const timespec duration{0, microseconds * 1000};
  syscall(SYS_nanosleep, &duration, nullptr);
}

class Deadline {
 public:
  explicit Deadline(uint64_t seconds) : end_ns_(MonotonicNanoseconds() + seconds * 1'000'000'000) {}

  bool HasPassed() const { return MonotonicNanoseconds() > end_ns_; }

 private:
  uint64_t end_ns_;
};

}  // namespace mdtool
