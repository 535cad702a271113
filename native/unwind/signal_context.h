// Reads the registers that the kernel hands to a signal handler.
#pragma once

#include <ucontext.h>

#include "unwind/stack.h"

namespace mdtool {

// Of the signal stack that the shim gives a thread. The program's own handlers can come to run on it.
constexpr size_t kSignalStackBytes = 256 << 10;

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

template <typename Visit>
void ForEachRegister(const mcontext_t& state, Visit visit) {
#if defined(__aarch64__)
  for (const auto value : state.regs) visit(static_cast<uintptr_t>(value));
#else
  for (const auto value : state.gregs) visit(static_cast<uintptr_t>(value));
#endif
}

// As though the function that has just been called had returned, to a place inside its call.
inline void UndoCall(mcontext_t& state) {
#if defined(__aarch64__)
  state.pc = state.regs[30] - 4;
#else
#if defined(__x86_64__)
  greg_t &pc = state.gregs[REG_RIP], &sp = state.gregs[REG_RSP];
#else
  greg_t &pc = state.gregs[REG_EIP], &sp = state.gregs[REG_ESP];
#endif
  pc = *reinterpret_cast<const greg_t*>(sp) - 1;
  sp += sizeof sp;
#endif
}

// For a fault on data, at an instruction that can be read.
inline bool WasWriting(const mcontext_t& state) {
#if defined(__aarch64__)
  // The kernel lists records of a tag and a size, and one holds the fault's syndrome.
  constexpr uint32_t kSyndromeTag = 0x45535201, kWriteBit = 1 << 6, kLoadBit = 1 << 22;
  for (const auto* record = reinterpret_cast<const uint32_t*>(state.__reserved); record[1] != 0;
       record += record[1] / 4) {
    if (record[0] == kSyndromeTag) return (record[2] & kWriteBit) != 0;
  }
  // An emulator gives none. A load of one register that extends its sign has the next bit instead.
  const uint32_t instruction = *reinterpret_cast<const uint32_t*>(state.pc);
  const bool extends_sign = (instruction & 0x3c800000) == 0x38800000;
  return (instruction & kLoadBit) == 0 && !extends_sign;
#else
  constexpr int kWriteBit = 2;
  return (state.gregs[REG_ERR] & kWriteBit) != 0;
#endif
}

}  // namespace mdtool
