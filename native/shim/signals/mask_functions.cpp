// libc's ways to set, save and restore a thread's signal mask. Each goes to the kernel by itself.

#include <csetjmp>

#include "base/export.h"
#include "shim/entry/next_libc.h"
#include "shim/signals/fault_mask.h"

using namespace mdtool;

// NOLINTBEGIN(bugprone-macro-parentheses)
extern "C" {

MDTOOL_EXPORT int sigprocmask(int how, const sigset_t* set, sigset_t* old) noexcept {
  return ChangeProgramMask(NextLibc().sigprocmask, how, set, old);
}

MDTOOL_EXPORT int pthread_sigmask(int how, const sigset_t* set, sigset_t* old) noexcept {
  return ChangeProgramMask(NextLibc().pthread_sigmask, how, set, old);
}

#define DEFINE_OLD_FORM(name, parameters, arguments) \
  MDTOOL_EXPORT int name parameters noexcept {       \
    const LibcFunctions& next = NextLibc();          \
    const ScopedTrueMask true_mask;                  \
    return next.name arguments;                      \
  }
DEFINE_OLD_FORM(sigblock, (int mask), (mask))
DEFINE_OLD_FORM(sigsetmask, (int mask), (mask))
DEFINE_OLD_FORM(siggetmask, (), ())
DEFINE_OLD_FORM(sighold, (int number), (number))
DEFINE_OLD_FORM(sigrelse, (int number), (number))

// libc's function must see the registers and the return address of the program's call. So the exported one calls a
// hook with the first two arguments, and then jumps to the function that the hook gives.
#if defined(__x86_64__)
#define HAND_OVER(hook)                                                                           \
  "endbr64; push %rdi; .cfi_adjust_cfa_offset 8; push %rsi; .cfi_adjust_cfa_offset 8; push %rax;" \
  ".cfi_adjust_cfa_offset 8; call " hook                                                          \
  "; mov 8(%rsp), %rsi; mov 16(%rsp), %rdi; add $24, %rsp;"                                       \
  ".cfi_adjust_cfa_offset -24; jmp *%rax"
#elif defined(__i386__)
#define HAND_OVER(hook)                                                                                     \
  "endbr32; push %eax; .cfi_adjust_cfa_offset 4; pushl 12(%esp); .cfi_adjust_cfa_offset 4; pushl 12(%esp);" \
  ".cfi_adjust_cfa_offset 4; call " hook "; add $12, %esp; .cfi_adjust_cfa_offset -12; jmp *%eax"
#else
#define HAND_OVER(hook)                                                                                   \
  "hint #34; stp x0, x1, [sp, -32]!; .cfi_adjust_cfa_offset 32; str x30, [sp, 16]; .cfi_offset x30, -16;" \
  "bl " hook                                                                                              \
  "; mov x16, x0; ldr x30, [sp, 16]; ldp x0, x1, [sp], 32; .cfi_adjust_cfa_offset -32;"                   \
  ".cfi_restore x30; br x16"
#endif
#define DEFINE_HAND_OVER(name, parameters, work)                                                          \
  __attribute__((used, visibility("hidden"))) decltype(next_libc.name) MdtoolBefore_##name parameters {   \
    const LibcFunctions& next = NextLibc();                                                               \
    work;                                                                                                 \
    return next.name;                                                                                     \
  }                                                                                                       \
  asm(".pushsection .text; .balign 16; .globl " #name "; .type " #name ", %function; " #name              \
      ": .cfi_startproc; " HAND_OVER("MdtoolBefore_" #name) "; .cfi_endproc; .size " #name ", . - " #name \
                                                            "; .popsection");

// A buffer that takes no mask can be shorter. `setjmp` the function saves one, and `setjmp` the macro does not call it.
DEFINE_HAND_OVER(__sigsetjmp, (sigjmp_buf place, int saves_mask),
                 if (saves_mask != 0) NoteSavedMask(place->__saved_mask))
DEFINE_HAND_OVER(setjmp, (jmp_buf place), NoteSavedMask(place->__saved_mask))

#define DEFINE_JUMP(name)                    \
  DEFINE_HAND_OVER(name, (sigjmp_buf place), \
                   place->__mask_was_saved != 0 ? NoteRestoredMask(place->__saved_mask) : NoteJump())
DEFINE_JUMP(longjmp)
DEFINE_JUMP(_longjmp)
DEFINE_JUMP(siglongjmp)
DEFINE_JUMP(__longjmp_chk)

DEFINE_HAND_OVER(getcontext, (ucontext_t * from), NoteSavedMask(from->uc_sigmask))
DEFINE_HAND_OVER(setcontext, (ucontext_t * to), NoteRestoredMask(to->uc_sigmask))
DEFINE_HAND_OVER(swapcontext, (ucontext_t * from, ucontext_t* to),
                 (NoteSavedMask(from->uc_sigmask), NoteRestoredMask(to->uc_sigmask)))

}  // extern "C"
// NOLINTEND(bugprone-macro-parentheses)
