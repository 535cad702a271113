#include "shim/guard_pages/faults.h"

#include <unwind.h>

#include <cstdlib>

#include "base/exported_functions.h"
#include "base/hidden_child.h"
#include "base/own_stack.h"
#include "base/scoped_errno.h"
#include "shim/guard_pages/guarded_blocks.h"
#include "shim/output/errors.h"
#include "unwind/signal_context.h"
#include "unwind/stack_depot.h"
#include "unwind/walk.h"

namespace mdtool {
namespace {

// libc reads whole vectors, from an aligned address before the start of a string.
constexpr uintptr_t kVectorBytes = 256;

bool IsInLibc(uintptr_t pc) {
  const Module* module = FindModule(pc);
  return module != nullptr && module->load_bias == LibcModule()->l_addr;
}

// The same for each round of a loop or a recursion, and for any instruction of a function such as memcpy.
uint64_t PlaceOf(Stack stack) {
  size_t first = 0;
  while (first + 1 < stack.depth && IsInLibc(stack.pcs[first])) ++first;
  void* functions[kMaxFrames];
  uint64_t hash = 0;
  for (size_t frame = first; frame < stack.depth; ++frame) {
    functions[frame] = _Unwind_FindEnclosingFunction(reinterpret_cast<void*>(stack.pcs[frame] + 1));
    const bool is_recursive = std::find(functions + first, functions + frame, functions[frame]) != functions + frame;
    if (!is_recursive) hash = HashWithFrame(hash, stack.pcs[frame]);
  }
  return hash;
}

void Report(Block block, uintptr_t address, bool is_write, Stack stack) {
  const BadAccess access{block, static_cast<ptrdiff_t>(address - block.address()), is_write, block.slot()->is_freed};
  ReportBadAccess(access, stack.depth == 0 ? block.report_stack() : PlaceOf(stack), stack);
}

void ReportFault(Block block, uintptr_t address, uintptr_t pc, bool is_write, bool is_nested) {
  if (is_nested) return Report(block, address, is_write, {});
  uintptr_t pcs[kMaxFrames];
  size_t depth = 0;
  WalkInterrupted(pc, pcs, kMaxFrames, depth);
  if (block.slot()->is_freed && block.address() - address < kVectorBytes && IsInLibc(pc)) address = block.address();
  Report(block, address, is_write, {pcs, depth});
}

}  // namespace

bool HandleGuardPageFault(const Delivery& delivery) {
  const int code = delivery.info->si_code;
  if (delivery.signal != SIGSEGV || (code != SEGV_MAPERR && code != SEGV_ACCERR)) return false;
  const auto address = reinterpret_cast<uintptr_t>(delivery.info->si_addr);
  const uintptr_t pc = InterruptedFrame(delivery.context->uc_mcontext).return_address;
  const std::optional<Block> block = GuardedBlockNear(address);
  // A jump into the heap is a crash.
  if (!block || address == pc) return false;

  const ScopedShimCall call;
  bool goes_on = false;
  {
    const ScopedReport reporting;
    const ScopedBlockedSignals blocked;
    const bool is_write = WasWriting(delivery.context->uc_mcontext);
    const auto report = [&] { ReportFault(*block, address, pc, is_write, call.is_nested()); };
    // The program's signal stack may be too small for the unwinder and the demangler.
    if (!CallOnNewStack(report)) report();
    goes_on = OpenAfterFault(address, is_write);
  }
  // Only here, where the abort's own handler finds the signal stack as it expects it.
  if (options.abort_on_error) abort();
  return goes_on;
}

void ReportAccessByKernel(uintptr_t address, bool is_write, const CallerFrame& caller) {
  const ScopedErrnoRestore errno_restore;
  const ScopedShimCall call;
  const std::optional<Block> block = GuardedBlockNear(address);
  if (!block) return;
  const ScopedReport reporting;
  const StackId stack = call.is_nested() ? kNoStack : CaptureStack(caller, kMaxFrames, options.unwinder());
  Report(*block, address, is_write, StackOf(stack));
  if (options.abort_on_error) abort();
}

}  // namespace mdtool
