#pragma once

#include <cerrno>

namespace mdtool {

// The program must not see the errno of mdtool's own system calls.
class ScopedErrnoRestore {
 public:
  ScopedErrnoRestore() = default;
  ~ScopedErrnoRestore() { errno = saved_; }
  ScopedErrnoRestore(const ScopedErrnoRestore&) = delete;
  ScopedErrnoRestore& operator=(const ScopedErrnoRestore&) = delete;

 private:
  const int saved_ = errno;
};

}  // namespace mdtool
