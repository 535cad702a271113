#include "shim/entry/shim.h"

#include <pthread.h>

#include "base/export.h"
#include "base/exported_functions.h"
#include "base/fact.h"
#include "base/process_kind.h"
#include "base/scoped_errno.h"
#include "shim/entry/next_allocator.h"
#include "shim/entry/next_libc.h"
#include "shim/entry/operator_new.h"
#include "shim/entry/shim_state.h"
#include "shim/guard_pages/guarded_blocks.h"
#include "shim/heap/block.h"
#include "shim/heap/checked_heap.h"
#include "shim/heap/quarantine.h"
#include "shim/heap/thread_state.h"
#include "shim/options/options.h"
#include "shim/output/process_facts.h"
#include "shim/output/repeats.h"
#include "shim/signals/chain.h"
#include "shim/signals/crash.h"
#include "shim/signals/endings.h"
#include "shim/signals/requests.h"
#include "shim/signals/waiting_signal.h"
#include "unreachable/scan/collector.h"
#include "unwind/loaded_image.h"

namespace mdtool {

Mode shim_mode;

namespace {

// Nothing is locked before a fork: glibc takes its stdio locks after the handlers have run, and their holder could be
// waiting in malloc. All that the shim shares is published by one last store, so the child finds it whole.
void BeforeFork() { thread_state.is_forking = true; }

void AfterForkInParent() {
  thread_state.is_forking = false;
  if (thread_state.has_waiting_signal && !thread_state.is_in_shim) ReleaseWaitingSignal();
  CheckIfForkEndsProcess();
}

void AfterForkInChild() {
  ++fork_depth;
  ReleaseLocksOfOtherThreads();
  ForgetRequests();
  ForgetWaitingSignal();
  ForgetEnding();
  ForgetErrors();
  if (options.has_guard_pages()) RestartSampler();
  thread_state.is_forking = false;
  TrackProcess();
  AdmitTracer(options.tracer);
  ResetChainAfterFork();
  if (options.verbose) LogFork();
}

bool IsUnderMemcheck() {
  for (const link_map* module = _r_debug.r_map; module != nullptr; module = module->l_next) {
    if (strstr(module->l_name, "/vgpreload_memcheck-") != nullptr) return true;
  }
  return false;
}

// Null if nothing stands in the way.
const char* WhyStayOff() {
  // Each sanitizer with a heap has this. They handle signals too, and map terabytes that a scan would have to read.
  if (FirstDefinition("__sanitizer_get_allocated_size").module != nullptr) return "a sanitizer has replaced malloc";
  if (IsUnderMemcheck()) return "valgrind has replaced malloc";
  return InitQuarantine() && InitGuardPages() ? nullptr : "out of memory";
}

bool Activate() {
  const bool is_wanted = LoadOptions();
  if (is_wanted || options.verbose) TrackProcess();
  if (options.verbose) StartNumberingFacts();
  if (!is_wanted) return false;
  const char* cause_of_staying_off = WhyStayOff();
  LogStart(cause_of_staying_off);
  if (cause_of_staying_off != nullptr) return false;
  InitThreadState();
  InitUnwinder();
  InitCheckedHeap();
  AdmitTracer(options.tracer);
  ListenForRequests();
  WatchEndingSignals();
  WatchCrashSignals();
  return true;
}

// Not in StartShim, which may have been called from inside one of these, with its lock held.
__attribute__((constructor)) void RegisterHandlers(int /*count*/, char** words) {
  if (!ShimIsActive()) return;
  const ScopedShimCall call;
  WriteArguments(words);
  FindLoaderListLock();
  pthread_atfork(BeforeFork, AfterForkInParent, AfterForkInChild);
  WatchExits();
  // The first blocks are all guarded. When the mappings have run out, it is too late to set up a heap for the others.
  if (!options.has_guard_pages()) return;
  const CallerFrame caller = MDTOOL_CALLER_FRAME();
  if (void* block = CheckedMalloc(1, caller)) CheckedFree(block, caller);
}

}  // namespace

void ReleaseLocksOfOtherThreads() {
  ForgetOtherThreads();
  ReleaseGuardPagesLock();
  ReleaseChainLock();
  ReleaseUnwinderLock();
  ReleaseLoaderListAfterFork();
}

// The first malloc can come from anywhere in glibc, with its locks held. So nothing here may translate, lock or load.
void StartShim() {
  const ScopedErrnoRestore errno_restore;
  shim_mode = Mode::kStarting;
  BindOwnCallsToLibc();
  FindNextAllocator();
  FindNextLibc();
  const bool is_active = Activate();
  FindNextOperators(is_active);
  mdtool_shim_state.is_active = is_active && !options.has_only_guard_pages;
  mdtool_shim_state.has_good_options = is_active;
  shim_mode = is_active ? Mode::kActive : Mode::kPassThrough;
}

}  // namespace mdtool

// A shared AddressSanitizer refuses to start behind another library. The shim passes every call on to it, so it may.
extern "C" MDTOOL_EXPORT const char* __asan_default_options() { return "verify_asan_link_order=0"; }
