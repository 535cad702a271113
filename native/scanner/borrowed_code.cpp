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
void Borrow(uintptr_t address, Result (*&wrapper)(Arguments...)) {
  borrowed.*kFunction = reinterpret_cast<Result (*)(Arguments...)>(address);
  if (address != 0) wrapper = Call<kFunction, Arguments...>;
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

Allocator BorrowAllocator(const RemoteImage& image) {
  Allocator allocator{};
  Borrow<&Allocator::iterate>(image.Find("malloc_iterate"), allocator.iterate);
  Borrow<&Allocator::backtrace>(image.Find("malloc_backtrace"), allocator.backtrace);
  Borrow<&Allocator::iterate_quarantine>(image.Find("mdtool_iterate_quarantine"), allocator.iterate_quarantine);
  Borrow<&Allocator::alignment_of>(image.Find("mdtool_alignment_of"), allocator.alignment_of);
  Borrow<&Allocator::iterate_stacks>(image.Find("mdtool_iterate_stacks"), allocator.iterate_stacks);
  return allocator;
}

void BorrowGuardedBlocks(const RemoteImage& shim, Allocator& allocator) {
  Borrow<&Allocator::iterate_guarded>(shim.Find("mdtool_iterate_guarded"), allocator.iterate_guarded);
}

}  // namespace mdtool
