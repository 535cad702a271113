#include "scanner/borrowed_code.h"

#include <sys/syscall.h>
#include <unistd.h>

#if defined(__x86_64__)
#include <asm/prctl.h>
#endif

namespace mdtool {
namespace {

Allocator borrowed{};
uintptr_t borrowed_thread_pointer;

// Gives the one that it replaces.
uintptr_t SwapThreadPointer(uintptr_t pointer) {
  uintptr_t before = pointer;
#if defined(__x86_64__)
  syscall(SYS_arch_prctl, ARCH_GET_FS, &before);
  syscall(SYS_arch_prctl, ARCH_SET_FS, pointer);
#elif defined(__aarch64__)
  asm volatile("mrs %0, tpidr_el0\n\tmsr tpidr_el0, %1" : "=&r"(before) : "r"(pointer) : "memory");
#endif
  return before;
}

// The code finds its thread-local storage through a thread of the target. Callbacks must use none of the scanner's.
class ScopedTargetThread {
 public:
  ScopedTargetThread() : own_(SwapThreadPointer(borrowed_thread_pointer)) {}
  ~ScopedTargetThread() { SwapThreadPointer(own_); }
  ScopedTargetThread(const ScopedTargetThread&) = delete;
  ScopedTargetThread& operator=(const ScopedTargetThread&) = delete;

 private:
  const uintptr_t own_;
};

template <auto kFunction, typename... Arguments>
auto Call(Arguments... arguments) {
  const ScopedTargetThread thread;
  return (borrowed.*kFunction)(arguments...);
}

template <auto kFunction, typename Result, typename... Arguments>
void Wrap(Result (*&function)(Arguments...)) {
  if (function != nullptr) function = Call<kFunction, Arguments...>;
}

}  // namespace

void BorrowThread(const ProcessState& process) {
  for (const ThreadPosition& thread : process.threads) {
    if ((borrowed_thread_pointer = thread.thread_pointer) != 0) return;
  }
  // All were left asleep, in a sandbox that does not tell. Blank storage will do, on either side of its own address.
  constexpr size_t kBytes = 64 << 20;
  borrowed_thread_pointer = reinterpret_cast<uintptr_t>(MapPrivate(2 * kBytes)) + kBytes;
  *reinterpret_cast<uintptr_t*>(borrowed_thread_pointer) = borrowed_thread_pointer;
}

void BorrowFunctions(Allocator& allocator) {
  borrowed = allocator;
  Wrap<&Allocator::iterate_guarded>(allocator.iterate_guarded);
  // The walker of glibc's heap is the scanner's own code.
  if (allocator.prepare != nullptr) return;
  allocator.disable = allocator.enable = nullptr;
  Wrap<&Allocator::iterate>(allocator.iterate);
  Wrap<&Allocator::backtrace>(allocator.backtrace);
  Wrap<&Allocator::iterate_quarantine>(allocator.iterate_quarantine);
  Wrap<&Allocator::alignment_of>(allocator.alignment_of);
  Wrap<&Allocator::iterate_stacks>(allocator.iterate_stacks);
}

}  // namespace mdtool
