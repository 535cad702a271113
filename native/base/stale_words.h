// An address that mdtool leaves in a register or in a dead frame can come to count as a root, and hide a leak.
#pragma once

#include <cstddef>
#include <cstdint>

namespace mdtool {

// Zeroes the frames of the calls that the caller has made. It calls nothing, so `result` gets onto no stack.
template <size_t kBytes>
__attribute__((noinline)) void* WipeDeadFrames(void* result = nullptr) {
  using Pair = uint64_t __attribute__((vector_size(16)));
  [[maybe_unused]] volatile Pair area[kBytes / sizeof(Pair)];
#pragma GCC unroll 8
  for (volatile Pair& pair : area) pair = Pair{};
  return result;
}

// Zeroes the general registers that a call need not keep, but for the one that holds its result.
__attribute__((always_inline)) inline void* WipeScratchRegisters(void* result) {
#if defined(__x86_64__)
  asm volatile(
      ".irp r,ecx,edx,esi,edi,r8d,r9d,r10d,r11d\nxor %%\\r,%%\\r\n.endr\npxor %%xmm0,%%xmm0\npxor %%xmm1,%%xmm1"
      : "+a"(result)
      :
      : "rcx", "rdx", "rsi", "rdi", "r8", "r9", "r10", "r11", "xmm0", "xmm1", "cc", "memory");
#elif defined(__i386__)
  asm volatile("xor %%ecx,%%ecx\nxor %%edx,%%edx" : "+a"(result) : : "ecx", "edx", "cc", "memory");
#else
  register void* first asm("x0") = result;
  asm volatile(".irp n,1,2,3,4,5,6,7,8,9,10,11,12,13,14,15,16,17\nmov x\\n,0\n.endr"
               : "+r"(first)
               :
               : "x1", "x2", "x3", "x4", "x5", "x6", "x7", "x8", "x9", "x10", "x11", "x12", "x13", "x14", "x15", "x16",
                 "x17", "memory");
  result = first;
#endif
  return result;
}

}  // namespace mdtool
