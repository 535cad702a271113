// The C allocator's functions, which take the place of libc's.
#include <malloc.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstdlib>
#include <cstring>

#include "base/align.h"
#include "base/export.h"
#include "base/scoped_errno.h"
#include "shim/entry/next_allocator.h"
#include "shim/entry/next_libc.h"
#include "shim/entry/shim.h"
#include "shim/heap/block.h"
#include "shim/heap/checked_heap.h"
#include "shim/heap/thread_state.h"

namespace mdtool {
namespace {

// Serves what libc allocates while the shim is starting, before there is an allocator to ask. Nothing is given back.
class StartupHeap {
 public:
  // Zeroed, or null.
  void* Allocate(size_t size, size_t alignment) {
    const auto base = reinterpret_cast<uintptr_t>(bytes_);
    const size_t offset = AlignUp(base + used_bytes_ + sizeof(size_t), alignment) - base;
    if (offset >= sizeof bytes_ || size >= sizeof bytes_ - offset) return nullptr;
    used_bytes_ = offset + size;
    reinterpret_cast<size_t*>(bytes_ + offset)[-1] = size;
    return bytes_ + offset;
  }

  bool Holds(const void* block) const {
    return reinterpret_cast<uintptr_t>(block) - reinterpret_cast<uintptr_t>(bytes_) < sizeof bytes_;
  }

  static size_t SizeOf(const void* block) { return static_cast<const size_t*>(block)[-1]; }

 private:
  char bytes_[1 << 16];
  size_t used_bytes_;
};

StartupHeap startup_heap;

bool IsPowerOfTwo(size_t value) { return value != 0 && (value & (value - 1)) == 0; }

void* Fail(int error) {
  errno = error;
  return nullptr;
}

__attribute__((noinline)) void* Malloc(size_t size, const CallerFrame& caller) {
  const Mode mode = CurrentMode();
  if (mode == Mode::kActive) return CheckedMalloc(size, caller);
  return mode == Mode::kStarting ? startup_heap.Allocate(size, kMinAlignment) : next_allocator.malloc(size);
}

// Allocators, and releases of glibc, differ in the arguments that they refuse and in what they leave in errno. So an
// odd request is put to the one underneath. `allocate` gives its block, which goes straight back.
template <typename Allocate>
bool NextAllocatorServes(Allocate allocate) {
  if (shim_mode != Mode::kActive) return true;
  const ScopedShimCall call;
  const ScopedHeapChange change;
  void* block = allocate();
  if (block != nullptr) next_allocator.free(block);
  return block != nullptr;
}

// It takes any alignment and rounds it up.
void* Memalign(size_t alignment, size_t size, const CallerFrame& caller) {
  const Mode mode = CurrentMode();
  if (mode == Mode::kPassThrough) return next_allocator.memalign(alignment, size);
  if (alignment > SIZE_MAX / 2 + 1) return Fail(EINVAL);
  size_t rounded = 1;
  while (rounded < alignment) rounded *= 2;
  if (mode == Mode::kStarting) return startup_heap.Allocate(size, std::max(rounded, kMinAlignment));
  return CheckedMemalign(rounded, size, caller);
}

void* Realloc(void* pointer, size_t size, const CallerFrame& caller) {
  const Mode mode = CurrentMode();
  if (mode != Mode::kStarting && !startup_heap.Holds(pointer)) {
    return mode == Mode::kActive ? CheckedRealloc(pointer, size, caller) : next_allocator.realloc(pointer, size);
  }
  void* moved = Malloc(size, caller);
  if (moved != nullptr && pointer != nullptr) memcpy(moved, pointer, std::min(size, StartupHeap::SizeOf(pointer)));
  return moved;
}

// A program's own malloc may wrap libc's by its other name. So may a library below the shim, whose calls must go on.
bool InterposesLibc() { return ShimIsActive() && next_allocator.malloc == next_libc.__libc_malloc; }

}  // namespace
}  // namespace mdtool

using namespace mdtool;

extern "C" {

MDTOOL_EXPORT void* malloc(size_t size) noexcept {
  if (shim_mode == Mode::kPassThrough) return next_allocator.malloc(size);
  const CallerFrame caller = MDTOOL_CALLER_FRAME();
  return shim_mode == Mode::kActive ? CheckedMalloc(size, caller) : Malloc(size, caller);
}

MDTOOL_EXPORT void free(void* pointer) noexcept {
  if (startup_heap.Holds(pointer)) return;
  if (shim_mode == Mode::kPassThrough) return next_allocator.free(pointer);
  if (pointer != nullptr && ShimIsActive()) CheckedFree(pointer, MDTOOL_CALLER_FRAME());
}

MDTOOL_EXPORT void* calloc(size_t count, size_t size) noexcept {
  const Mode mode = CurrentMode();
  if (mode == Mode::kStarting) return startup_heap.Allocate(count * size, kMinAlignment);
  return mode == Mode::kActive ? CheckedCalloc(count, size, MDTOOL_CALLER_FRAME()) : next_allocator.calloc(count, size);
}

MDTOOL_EXPORT void* realloc(void* pointer, size_t size) noexcept {
  return Realloc(pointer, size, MDTOOL_CALLER_FRAME());
}

MDTOOL_EXPORT void* reallocarray(void* pointer, size_t count, size_t size) noexcept {
  size_t total = 0;
  return __builtin_mul_overflow(count, size, &total) ? Fail(ENOMEM) : Realloc(pointer, total, MDTOOL_CALLER_FRAME());
}

MDTOOL_EXPORT void* memalign(size_t alignment, size_t size) noexcept {
  CurrentMode();
  const auto ask = [&] { return next_allocator.memalign(alignment, size); };
  return IsPowerOfTwo(alignment) || NextAllocatorServes(ask) ? Memalign(alignment, size, MDTOOL_CALLER_FRAME())
                                                             : nullptr;
}

MDTOOL_EXPORT void* aligned_alloc(size_t alignment, size_t size) noexcept {
  if (CurrentMode() == Mode::kPassThrough) return next_allocator.aligned_alloc(alignment, size);
  const bool is_plain = IsPowerOfTwo(alignment) && size % alignment == 0;
  const auto ask = [&] { return next_allocator.aligned_alloc(alignment, size); };
  return is_plain || NextAllocatorServes(ask) ? Memalign(alignment, size, MDTOOL_CALLER_FRAME()) : nullptr;
}

MDTOOL_EXPORT int posix_memalign(void** result, size_t alignment, size_t size) noexcept {
  if (CurrentMode() == Mode::kPassThrough) return next_allocator.posix_memalign(result, alignment, size);
  if (IsPowerOfTwo(alignment) && alignment >= sizeof(void*)) {
    const ScopedErrnoRestore errno_restore;
    if (void* pointer = Memalign(alignment, size, MDTOOL_CALLER_FRAME())) {
      *result = pointer;
      return 0;
    }
  }
  int error = 0;
  NextAllocatorServes([&] {
    void* block = nullptr;
    error = next_allocator.posix_memalign(&block, alignment, size);
    return block;
  });
  return error != 0 ? error : ENOMEM;
}

MDTOOL_EXPORT void* valloc(size_t size) noexcept { return Memalign(getpagesize(), size, MDTOOL_CALLER_FRAME()); }

MDTOOL_EXPORT void* pvalloc(size_t size) noexcept {
  const size_t page_bytes = getpagesize();
  const size_t rounded = AlignUp(std::max<size_t>(size, 1), page_bytes);
  return rounded < size ? Fail(ENOMEM) : Memalign(page_bytes, rounded, MDTOOL_CALLER_FRAME());
}

MDTOOL_EXPORT size_t malloc_usable_size(void* pointer) noexcept {
  if (pointer == nullptr) return 0;
  if (startup_heap.Holds(pointer)) return StartupHeap::SizeOf(pointer);
  return ShimIsActive() ? CheckedUsableSize(pointer, MDTOOL_CALLER_FRAME()) : next_allocator.usable_size(pointer);
}

MDTOOL_EXPORT void* __libc_malloc(size_t size) noexcept {
  return InterposesLibc() ? CheckedMalloc(size, MDTOOL_CALLER_FRAME()) : next_libc.__libc_malloc(size);
}

MDTOOL_EXPORT void* __libc_calloc(size_t count, size_t size) noexcept {
  return InterposesLibc() ? CheckedCalloc(count, size, MDTOOL_CALLER_FRAME()) : next_libc.__libc_calloc(count, size);
}

MDTOOL_EXPORT void* __libc_realloc(void* pointer, size_t size) noexcept {
  return InterposesLibc() ? Realloc(pointer, size, MDTOOL_CALLER_FRAME()) : next_libc.__libc_realloc(pointer, size);
}

MDTOOL_EXPORT void* __libc_memalign(size_t alignment, size_t size) noexcept {
  return InterposesLibc() ? Memalign(alignment, size, MDTOOL_CALLER_FRAME())
                          : next_libc.__libc_memalign(alignment, size);
}

MDTOOL_EXPORT void __libc_free(void* pointer) noexcept {
  if (pointer == nullptr || startup_heap.Holds(pointer)) return;
  InterposesLibc() ? CheckedFree(pointer, MDTOOL_CALLER_FRAME()) : next_libc.__libc_free(pointer);
}

}  // extern "C"
