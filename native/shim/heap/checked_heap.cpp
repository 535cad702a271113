#include "shim/heap/checked_heap.h"

#include <link.h>

#include <cerrno>
#include <cstdlib>

#include "base/clock.h"
#include "base/fact.h"
#include "base/stale_words.h"
#include "shim/entry/next_allocator.h"
#include "shim/entry/shim.h"
#include "shim/guard_pages/guarded_blocks.h"
#include "shim/heap/deallocation.h"
#include "shim/heap/live_map.h"
#include "shim/heap/protected_pages.h"
#include "shim/heap/quarantine.h"
#include "shim/heap/thread_state.h"
#include "shim/output/errors.h"
#include "shim/signals/requests.h"

#define ALWAYS_INLINE __attribute__((always_inline)) inline

namespace mdtool {
namespace {

// From this size on, a block that realloc moves gets room to grow, or growth in small steps would take quadratic time.
constexpr size_t kRoomyBytes = 4096;

// Of the stacks of a guarded block, where the options give other blocks none.
constexpr size_t kGuardedFrames = 16;

// The stack on which a call can leave a block's address. The usual way through malloc keeps it in registers.
constexpr size_t kFrameBytes = 768;

struct NewBlock {
  size_t size;
  size_t alignment;
  Origin origin;
  StackId stack;
  size_t spare_bytes = 0;
  bool is_guarded = false;
  StackKey key = 0;
  StackId report_stack = kNoStack;
};

uintptr_t loader_start;
size_t loader_bytes;
void (*free_observer)(uintptr_t address);

bool IsFromLoader(const CallerFrame& caller) { return caller.return_address - loader_start < loader_bytes; }

// One call into the shim, from its entry to its return.
class HeapCall {
 public:
  ALWAYS_INLINE HeapCall(const char* function, const CallerFrame& caller)
      : context_{function, &caller, shim_call_.is_nested()}, is_from_loader_(IsFromLoader(caller)) {
    if (!context_.is_nested) ServePendingRequests();
  }

  const ErrorContext& context() const { return context_; }
  bool is_from_loader() const { return is_from_loader_; }

  // It unwinds, so it comes before the heap is changed.
  ALWAYS_INLINE NewBlock Plan(size_t size, size_t alignment, bool is_resized = false) const {
    const bool wants_stack = backtracing_is_on.load(std::memory_order_relaxed) && size >= options.backtrace_min_size &&
                             size <= options.backtrace_max_size;
    NewBlock block{size, alignment, TakeOriginOfAllocation(size, *context_.caller),
                   wants_stack ? Capture(options.backtrace_frames) : kNoStack};
    if (context_.is_nested || is_from_loader_) {
      block.origin = context_.is_nested ? Origin::kShim : Origin::kLoader;
    } else if (options.has_guard_pages()) {
      block.key = KeyOf(block.stack, *context_.caller);
      block.is_guarded =
          !CountIfPassedOver(block.key) && ChooseForGuard(block.key, size, is_resized && size >= kRoomyBytes * 16);
      if (block.is_guarded) block.report_stack = wants_stack ? block.stack : Capture(kGuardedFrames);
    }
    return block;
  }

  // The loader frees in the middle of unloading a library, when its list of modules must not be read.
  ALWAYS_INLINE StackId FreeStack(Block block) const {
    const bool is_kept = options.free_track_blocks > 0 || block.slot() != nullptr;
    return is_kept && !is_from_loader_ ? Capture(options.free_track_frames) : kNoStack;
  }

 private:
  ALWAYS_INLINE StackId Capture(size_t frames) const {
    return context_.is_nested ? kNoStack : CaptureStack(*context_.caller, frames, options.unwinder());
  }

  const ScopedShimCall shim_call_;
  const ErrorContext context_;
  const bool is_from_loader_;
};

// The record of one call in the trace, if there is one.
class Traced {
 public:
  ALWAYS_INLINE explicit Traced(Origin origin)
      : start_ns_(options.record_allocs_entries > 0 && origin != Origin::kShim ? MonotonicNanoseconds() : 0) {}

  ALWAYS_INLINE void Record(Call call, const void* pointer, uintptr_t argument = 0, size_t size = 0,
                            StackId stack = kNoStack) const {
    if (start_ns_ == 0) return;
    Append(start_ns_, call, reinterpret_cast<uintptr_t>(pointer), argument, size, stack);
    WipeDeadFrames<kFrameBytes / 2>();
  }

 private:
  __attribute__((noinline)) static void Append(uint64_t start_ns, Call call, uintptr_t address, uintptr_t argument,
                                               size_t size, StackId stack) {
    AppendTraceRecord(TracedThreadId(), {call, address, argument, size, stack, start_ns, MonotonicNanoseconds()});
  }

  const uint64_t start_ns_;
};

// Android gives a request for nothing one byte.
size_t AtLeastOne(size_t size) { return size == 0 ? 1 : size; }

void* OutOfMemory() {
  errno = ENOMEM;
  return nullptr;
}

// The first `kept_bytes` already hold what they should.
ALWAYS_INLINE void InitBlock(Block block, const NewBlock& wanted, size_t kept_bytes) {
  block.MarkLive(wanted.size, wanted.alignment, wanted.origin, wanted.stack);
  Pattern::FrontGuard(block).Write();
  Pattern::RearGuard(block).Write();
  if (options.fill_on_alloc_bytes == 0) return;
  const size_t fill_end = std::min(block.usable_size(), options.fill_on_alloc_bytes);
  if (fill_end > kept_bytes) memset(block.bytes() + kept_bytes, kNewBlockFill, fill_end - kept_bytes);
}

enum class Contents { kAny, kZero };

__attribute__((noinline)) void* CreateGuarded(NewBlock wanted, Contents contents) {
  const std::optional<Block> block = PlaceGuarded(wanted.size, wanted.alignment, wanted.key, wanted.report_stack);
  if (!block) return nullptr;
  InitBlock(*block, wanted, contents == Contents::kZero ? SIZE_MAX : 0);
  if (live_map.Add(block->address())) return block->bytes();
  CloseGuarded(*block, kNoStack);
  return nullptr;
}

ALWAYS_INLINE void* FromNextAllocator(size_t bytes, size_t alignment, Contents contents) {
  if (alignment > kMinAlignment) return next_allocator.memalign(alignment, bytes);
  return contents == Contents::kZero ? next_allocator.calloc(1, bytes) : next_allocator.malloc(bytes);
}

ALWAYS_INLINE void* Create(const NewBlock& wanted, Contents contents) {
  if (wanted.is_guarded) {
    if (void* guarded = WipeDeadFrames<kFrameBytes>(CreateGuarded(wanted, contents))) return guarded;
  }
  if (options.has_only_guard_pages) return FromNextAllocator(wanted.size, wanted.alignment, contents);
  if (wanted.size > Block::kMaxSize || wanted.alignment > Block::kMaxSize / 2) return OutOfMemory();
  const size_t before = Block::BytesBefore(wanted.alignment);
  const size_t total = before + wanted.size + wanted.spare_bytes + Block::BytesAfter();
  void* allocation = FromNextAllocator(total, wanted.alignment, contents);
  if (allocation == nullptr) return nullptr;

  const Block block = Block::Unguarded(static_cast<char*>(allocation) + before);
  InitBlock(block, wanted, contents == Contents::kZero ? SIZE_MAX : 0);
  // Last, so that whoever finds the block in the map finds it whole.
  if (live_map.Add(block.address())) return block.bytes();
  next_allocator.free(allocation);
  return OutOfMemory();
}

// After a failure: without the shim the program would have had the quarantined memory, and needed no room to grow.
__attribute__((noinline, cold)) void* CreateAgain(NewBlock wanted, Contents contents, const ErrorContext& context) {
  if (wanted.size > Block::kMaxSize || !(EmptyQuarantine(context) || wanted.spare_bytes > 0)) return nullptr;
  wanted.spare_bytes = 0;
  return Create(wanted, contents);
}

// `traced_size` and `argument` are the call's figures as the trace has them.
ALWAYS_INLINE void* Allocate(Call kind, size_t size, size_t alignment, size_t traced_size, uintptr_t argument,
                             const CallerFrame& caller) {
  void* pointer = nullptr;
  {
    const HeapCall call("malloc", caller);
    const NewBlock wanted = call.Plan(size, alignment);
    const ScopedHeapChange change;
    const Traced traced(wanted.origin);
    const Contents contents = kind == Call::kCalloc ? Contents::kZero : Contents::kAny;
    pointer = Create(wanted, contents);
    if (pointer == nullptr) pointer = CreateAgain(wanted, contents, call.context());
    traced.Record(kind, pointer, argument, traced_size, wanted.stack);
  }
  return WipeScratchRegisters(pointer);
}

__attribute__((noinline, cold)) void ReportAndMendGuards(Block block, const ErrorContext& context) {
  for (const Pattern& guard : {Pattern::FrontGuard(block), Pattern::RearGuard(block)}) {
    if (guard.IsIntact()) continue;
    ReportDamage(block, guard, context);
    guard.Write();
  }
}

// For a block that this thread has taken out of the live map. False if the header is overwritten: then the block is
// lost, and stays out of the map so that it is reported once.
ALWAYS_INLINE bool Inspect(Block block, const Deallocation& deallocation, const ErrorContext& context) {
  MakeWritable(block);
  if (!block.HasLiveTag()) {
    ReportInvalidTag(block.address(), block.tag(), context);
    return false;
  }
  if (!Pattern::FrontGuard(block).IsIntact() || !Pattern::RearGuard(block).IsIntact())
    ReportAndMendGuards(block, context);
  VerifyDeallocation(block, deallocation, context);
  return true;
}

ALWAYS_INLINE void Retire(Block block, StackId free_stack, const ErrorContext& context) {
  if (block.slot() != nullptr) return CloseGuarded(block, free_stack);
  if (options.free_track_blocks == 0) {
    Pattern::Freed(block).Write();
  } else if (block.origin() != Origin::kShim && FitsInQuarantine(block.size())) {
    return AddToQuarantine(block.bytes(), free_stack, context);
  }
  next_allocator.free(block.allocation());
}

// Without verify_pointers, a block that is not live is taken for the next allocator's. A guarded one cannot be.
bool IsPassedOn(Block block) { return !options.verify_pointers && block.slot() == nullptr; }

ALWAYS_INLINE void Dispose(Call kind, Block block, const Deallocation& deallocation, StackId free_stack,
                           const ErrorContext& context) {
  if (!Inspect(block, deallocation, context)) return;
  const bool is_realloc = kind == Call::kRealloc;
  Traced(block.origin()).Record(kind, is_realloc ? nullptr : block.bytes(), is_realloc ? block.address() : 0);
  Retire(block, free_stack, context);
}

// For a guarded block, and for a pointer that is not live.
__attribute__((noinline)) void ReleaseUnusual(Call kind, Block block, const Deallocation& deallocation,
                                              StackId free_stack, const ErrorContext& context) {
  if (!live_map.Remove(block.address())) {
    if (IsPassedOn(block)) return next_allocator.free(block.bytes());
    const uintptr_t meant = BlockBesideCookie(block.address(), deallocation);
    if (!live_map.Remove(meant)) return ReportBadPointer(block.address(), context);
    block = Block(meant);
  }
  Dispose(kind, block, deallocation, free_stack, context);
}

ALWAYS_INLINE void Release(Call kind, void* pointer, const HeapCall& call) {
  const Deallocation deallocation = TakeDeallocation(call.context().function, pointer);
  const Block block(pointer);
  block.Prefetch();
  LiveMap::Word* const word = live_map.WordOf(block.address());
  __builtin_prefetch(word, 1);
  const StackId free_stack = call.FreeStack(block);
  const ScopedHeapChange change;
  if (block.slot() != nullptr || !LiveMap::Remove(word, block.address()))
    return ReleaseUnusual(kind, block, deallocation, free_stack, call.context());
  Dispose(kind, Block::Unguarded(pointer), deallocation, free_stack, call.context());
}

// For a block of the next allocator's, which has no header.
void* ResizeForeign(void* pointer, const NewBlock& wanted) {
  void* guarded = wanted.is_guarded && options.has_only_guard_pages ? CreateGuarded(wanted, Contents::kAny) : nullptr;
  if (guarded == nullptr) return next_allocator.realloc(pointer, wanted.size);
  memcpy(guarded, pointer, std::min(next_allocator.usable_size(pointer), wanted.size));
  next_allocator.free(pointer);
  return guarded;
}

// The old block is to be filled or held back, or the trace must have its record before another thread gets its address.
bool MustSeeItGo(Block block) {
  if (options.record_allocs_entries > 0) return true;
  return options.free_track_blocks > 0 ? FitsInQuarantine(block.size()) : options.fill_on_free_bytes > 0;
}

// Resizes a block where it lies or, if it `may_move`, lets the next allocator do as it likes.
// Null if that is not possible, and then the block is as it was.
void* ResizeWithoutCopy(Block block, const NewBlock& wanted, bool may_move, const ErrorContext& context) {
  if (block.slot() != nullptr || block.alignment() != kMinAlignment || wanted.size > Block::kMaxSize) return nullptr;
  const size_t before = Block::BytesBefore(kMinAlignment);
  const size_t total = before + wanted.size + Block::BytesAfter();
  const size_t kept_bytes = block.usable_size();
  void* allocation = block.allocation();
  if (may_move) {
    allocation = next_allocator.realloc(allocation, total);
    if (allocation == nullptr) return nullptr;
  } else {
    // A small block always moves, so that a pointer kept to the old one is caught.
    const size_t capacity = wanted.size < kRoomyBytes ? 0 : next_allocator.usable_size(allocation);
    if (total > capacity || total < capacity / 2) return nullptr;
  }
  const Block resized = Block::Unguarded(static_cast<char*>(allocation) + before);
  InitBlock(resized, wanted, kept_bytes);
  if (live_map.Add(resized.address()) || (EmptyQuarantine(context) && live_map.Add(resized.address()))) {
    return resized.bytes();
  }
  Fact("note").Text("text", "Out of memory while tracking a block that realloc has moved.");
  abort();
}

__attribute__((noinline)) void* Reallocate(void* pointer, size_t size, const CallerFrame& caller) {
  if (pointer == nullptr) return Allocate(Call::kRealloc, AtLeastOne(size), kMinAlignment, size, 0, caller);
  const HeapCall call("realloc", caller);
  if (size == 0) {
    Release(Call::kRealloc, pointer, call);
    return nullptr;
  }
  NewBlock wanted = call.Plan(size, kMinAlignment, true);
  const Block old(pointer);
  const StackId free_stack = call.FreeStack(old);
  const ScopedHeapChange change;
  if (!live_map.Remove(old.address())) {
    if (IsPassedOn(old)) return ResizeForeign(pointer, wanted);
    ReportBadPointer(old.address(), call.context());
    return nullptr;
  }
  if (!Inspect(old, {"realloc", Origin::kMalloc}, call.context())) return nullptr;

  // A block stays traced or untraced for life, so that the trace has both of its ends or neither.
  wanted.origin = old.is_programs() ? Origin::kMalloc : old.origin();
  const Traced traced(wanted.origin);
  void* resized = wanted.is_guarded ? nullptr : ResizeWithoutCopy(old, wanted, !MustSeeItGo(old), call.context());
  void* moved = nullptr;
  if (resized == nullptr) {
    if (size >= kRoomyBytes && size > old.size()) wanted.spare_bytes = size / 8;
    moved = Create(wanted, Contents::kAny);
    if (moved == nullptr) moved = CreateAgain(wanted, Contents::kAny, call.context());
    // There may be room for the new size, though not for both blocks at once.
    if (moved == nullptr) resized = ResizeWithoutCopy(old, wanted, true, call.context());
  }
  if (moved == nullptr) {
    if (resized == nullptr) live_map.Add(old.address());
    if (resized != nullptr) traced.Record(Call::kRealloc, resized, old.address(), size, wanted.stack);
    return resized;
  }
  memcpy(moved, pointer, std::min(old.usable_size(), size));
  // This thread holds both blocks now, so no other can have a record of either in between.
  traced.Record(Call::kRealloc, moved, old.address(), size, wanted.stack);
  Retire(old, free_stack, call.context());
  return moved;
}

__attribute__((noinline)) size_t UsableSize(void* pointer, const CallerFrame& caller) {
  const HeapCall call("malloc_usable_size", caller);
  const Block block(pointer);
  if (!live_map.Contains(block.address())) {
    if (IsPassedOn(block)) return next_allocator.usable_size(pointer);
    ReportBadPointer(block.address(), call.context());
    return 0;
  }
  const ScopedReadable front(block.front());
  if (block.HasLiveTag()) return block.usable_size();
  ReportInvalidTag(block.address(), block.tag(), call.context());
  return 0;
}

// Under guard_pages alone most calls need none of the above, and must not pay for setting it up.
ALWAYS_INLINE bool IsLeftAlone(const CallerFrame& caller) {
  const ScopedShimCall call;
  return !call.is_nested() && !IsFromLoader(caller) && CountIfPassedOver(KeyOf(kNoStack, caller));
}

__attribute__((noinline)) void* MallocWithChecks(size_t size, const CallerFrame& caller) {
  return Allocate(Call::kMalloc, AtLeastOne(size), kMinAlignment, size, 0, caller);
}

__attribute__((noinline)) void FreeWithChecks(void* pointer, const CallerFrame& caller) {
  const HeapCall call("free", caller);
  if (call.context().is_nested && free_observer != nullptr) return free_observer(Block(pointer).address());
  // The loader frees a library's record as it unloads it, whoever asked for that: dlclose, or libc itself.
  if (call.is_from_loader()) NoteModulesMayHaveChanged();
  Release(Call::kFree, pointer, call);
}

}  // namespace

void InitCheckedHeap() {
  loader_start = _r_debug.r_ldbase;
  const auto* elf = reinterpret_cast<const ElfW(Ehdr)*>(loader_start);
  const auto* segments = reinterpret_cast<const ElfW(Phdr)*>(loader_start + elf->e_phoff);
  for (size_t i = 0; i < elf->e_phnum; ++i) {
    if (segments[i].p_type == PT_LOAD) loader_bytes = segments[i].p_vaddr + segments[i].p_memsz;
  }
}

void SetFreeObserver(void (*observer)(uintptr_t address)) { free_observer = observer; }

void* CheckedMalloc(size_t size, const CallerFrame& caller) {
  if (options.has_only_guard_pages && IsLeftAlone(caller)) return next_allocator.malloc(size);
  return MallocWithChecks(size, caller);
}

void* CheckedCalloc(size_t count, size_t size, const CallerFrame& caller) {
  size_t total = 0;
  if (__builtin_mul_overflow(count, size, &total)) return OutOfMemory();
  return Allocate(Call::kCalloc, AtLeastOne(total), kMinAlignment, size, count, caller);
}

void* CheckedMemalign(size_t alignment, size_t size, const CallerFrame& caller) {
  size = AtLeastOne(size);
  return Allocate(Call::kMemalign, size, std::max(alignment, kMinAlignment), size, alignment, caller);
}

void CheckedFree(void* pointer, const CallerFrame& caller) {
  if (options.has_only_guard_pages && !IsFromLoader(caller) &&
      SpanAround(reinterpret_cast<uintptr_t>(pointer)) == nullptr) {
    return next_allocator.free(pointer);
  }
  FreeWithChecks(pointer, caller);
}

void* CheckedRealloc(void* pointer, size_t size, const CallerFrame& caller) {
  return WipeScratchRegisters(WipeDeadFrames<kFrameBytes>(Reallocate(pointer, size, caller)));
}

size_t CheckedUsableSize(void* pointer, const CallerFrame& caller) {
  const size_t size = UsableSize(pointer, caller);
  WipeScratchRegisters(WipeDeadFrames<kFrameBytes / 2>());
  return size;
}

}  // namespace mdtool
