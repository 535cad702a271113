#include "unwind/stack.h"

#include <alloca.h>

#include "base/scoped_errno.h"
#include "symbols/demangle.h"
#include "unwind/call_sites.h"
#include "unwind/loaded_image.h"
#include "unwind/routes.h"
#include "unwind/stack_depot.h"
#include "unwind/walk.h"
#include "unwind/write_lock.h"

namespace mdtool {
namespace {

// Not a flag that the first thread clears: until a check has ended, every thread must see that one is due.
alignas(64) std::atomic<uint32_t> noted_changes;
std::atomic<uint32_t> checked_changes;

void ForgetUnloadedCode() {
  DropStaleCallSites();
  ForgetRoutes();
  DoubtStoredStacks();
}

void CatchUpIfBehind() {
  if (noted_changes.load(std::memory_order_acquire) != checked_changes.load(std::memory_order_acquire)) {
    CatchUpWithLoader();
  }
}

__attribute__((noinline)) StackId WalkAndIntern(const CallerFrame& caller, size_t max_frames, Unwinder unwinder,
                                                const RouteSearch& routes) {
  auto* pcs = static_cast<uintptr_t*>(alloca(max_frames * sizeof(uintptr_t)));
  const Walk fast = unwinder == Unwinder::kFast ? WalkWithCachedRules(caller, pcs, max_frames) : Walk{};
  const Walk walk = fast.depth != 0 ? fast : WalkWithLibgcc(caller, pcs, max_frames);
  const StackId id = InternStack({pcs, walk.depth}, walk.hash);
  if (fast.depth != 0) routes.Learn(id);
  return id;
}

}  // namespace

__attribute__((noinline)) void CatchUpWithLoader() {
  ScopedErrnoRestore keep_errno;
  const uint32_t noted = noted_changes;
  if (noted != checked_changes) CheckLoadedModules(ForgetUnloadedCode);
  checked_changes = noted;
}

void InitUnwinder() {
  InitImageLookup();
  InitStackDepot();
  InitDemangler();
}

StackId CaptureStack(const CallerFrame& caller, size_t max_frames, Unwinder unwinder) {
  if (max_frames == 0) return kNoStack;
  max_frames = std::min(max_frames, kMaxFrames);
  CatchUpIfBehind();
  RouteSearch routes(caller, max_frames);
  const StackId known = unwinder == Unwinder::kFast ? routes.Find() : kNoStack;
  return known != kNoStack ? known : WalkAndIntern(caller, max_frames, unwinder, routes);
}

uint32_t HashOfInnermostCalls(const CallerFrame& caller) {
  CatchUpIfBehind();
  return HashOfShortWalk(caller);
}

StackId AdoptStack(Stack stack) {
  if (stack.depth == 0) return kNoStack;
  CatchUpWithLoader();
  return InternStack(stack, HashOf(stack));
}

void NoteModulesMayHaveChanged() { ++noted_changes; }

void ReleaseUnwinderLock() { unwinder_write_lock.Unlock(); }

}  // namespace mdtool
