#include "base/own_stack.h"

// The frame pointer keeps the old stack, and the unwind rules say so. swapcontext has no such rules.
asm(R"(
  .pushsection .text
  .balign 16
  .globl MdtoolCallOnStack
  .hidden MdtoolCallOnStack
  .type MdtoolCallOnStack, %function
MdtoolCallOnStack:
  .cfi_startproc
)"
#if defined(__x86_64__)
    R"(
  push %rbp
  .cfi_def_cfa_offset 16
  .cfi_offset %rbp, -16
  mov %rsp, %rbp
  .cfi_def_cfa_register %rbp
  mov %rdx, %rsp
  call *%rsi
  leave
  .cfi_def_cfa %rsp, 8
)"
#elif defined(__i386__)
    R"(
  push %ebp
  .cfi_def_cfa_offset 8
  .cfi_offset %ebp, -8
  mov %esp, %ebp
  .cfi_def_cfa_register %ebp
  mov 16(%ebp), %esp
  sub $12, %esp
  push 8(%ebp)
  call *12(%ebp)
  leave
  .cfi_def_cfa %esp, 4
)"
#else
    R"(
  stp x29, x30, [sp, -16]!
  .cfi_def_cfa_offset 16
  .cfi_offset x29, -16
  .cfi_offset x30, -8
  mov x29, sp
  .cfi_def_cfa_register x29
  mov sp, x2
  blr x1
  mov sp, x29
  ldp x29, x30, [sp], 16
  .cfi_def_cfa sp, 0
  .cfi_restore x29
  .cfi_restore x30
)"
#endif
    R"(
  ret
  .cfi_endproc
  .size MdtoolCallOnStack, . - MdtoolCallOnStack
  .popsection
)");
