// The functions beside the allocator's that the shim stands in for, as the program would have had them.
#pragma once

#include <csignal>
#include <cstddef>

#include "shim/shim.h"

// Each one's name, result and parameters.
#define MDTOOL_FOR_EACH_LIBC_FUNCTION(X)                               \
  X(_exit, void, (int))                                                \
  X(_Exit, void, (int))                                                \
  X(daemon, int, (int, int))                                           \
  X(dlopen, void*, (const char*, int))                                 \
  X(mprotect, int, (void*, size_t, int))                               \
  X(pkey_mprotect, int, (void*, size_t, int, int))                     \
  X(sigaction, int, (int, const struct sigaction*, struct sigaction*)) \
  X(siginterrupt, int, (int, int))                                     \
  X(signal, sighandler_t, (int, sighandler_t))                         \
  X(sigset, sighandler_t, (int, sighandler_t))                         \
  X(sysv_signal, sighandler_t, (int, sighandler_t))

namespace mdtool {

struct LibcFunctions {
#define MDTOOL_DECLARE(name, Result, parameters) Result(*name) parameters;  // NOLINT(bugprone-macro-parentheses)
  MDTOOL_FOR_EACH_LIBC_FUNCTION(MDTOOL_DECLARE)
#undef MDTOOL_DECLARE
};

extern LibcFunctions next_libc __attribute__((visibility("hidden")));

void FindNextLibc();

// Any of them may be called before the first malloc.
inline const LibcFunctions& NextLibc() {
  CurrentMode();
  return next_libc;
}

}  // namespace mdtool
