// Reads the registers that the kernel hands to a signal handler.
#pragma once

#include <ucontext.h>

#include "unwind/stack.h"

namespace mdtool {

// The bytes below the stack pointer that a function may use.
#if defined(__x86_64__)
constexpr uintptr_t kRedZoneBytes = 128;
#else
constexpr uintptr_t kRedZoneBytes = 0;
#endif

// Its `return_address` is the instruction at which the thread goes on.
inline CallerFrame InterruptedFrame(const mcontext_t& state) {
#if defined(__aarch64__)
  return {state.pc, state.sp, state.regs[29]};
#else
  const auto value = [&](int index) { return static_cast<uintptr_t>(state.gregs[index]); };
#if defined(__x86_64__)
  return {value(REG_RIP), value(REG_RSP), value(REG_RBP)};
#else
  return {value(REG_EIP), value(REG_ESP), value(REG_EBP)};
#endif
#endif
}

}  // namespace mdtool
