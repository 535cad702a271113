#include "shim/entry/shim.h"

#include <pthread.h>
#include <sys/mman.h>
#include <unistd.h>

#include "base/export.h"
#include "base/exported_functions.h"
#include "base/log.h"
#include "base/scoped_errno.h"
#include "shim/entry/next_allocator.h"
#include "shim/entry/next_libc.h"
#include "shim/entry/operator_new.h"
#include "shim/entry/sandbox.h"
#include "shim/entry/shim_state.h"
#include "shim/guard_pages/guarded_blocks.h"
#include "shim/heap/block.h"
#include "shim/heap/checked_heap.h"
#include "shim/heap/quarantine.h"
#include "shim/heap/thread_state.h"
#include "shim/options/options.h"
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

pid_t known_pid;
// True, in a page that reads as zero in any copy of the process. Null on an old kernel.
bool* is_original_memory;

void MarkProcess() {
  known_pid = getpid();
  AdmitTracer(options.tracer);
  if (is_original_memory != nullptr) *is_original_memory = true;
}

bool* MapPageThatForkWipes() {
  void* page = mmap(nullptr, 1, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  return page != MAP_FAILED && madvise(page, 1, MADV_WIPEONFORK) == 0 ? static_cast<bool*>(page) : nullptr;
}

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
  MarkProcess();
  ResetChainAfterFork();
  if (options.verbose) LogWriter(Priority::kInfo).Line("Forked a copy of %s", ProgramName());
}

void LogStart() {
  char path[PATH_MAX] = {};
  const bool has_path = readlink("/proc/self/exe", path, sizeof path - 1) > 0 && strchr(path, '\n') == nullptr;
  LogWriter log(Priority::kInfo);
  log.Line("%s: malloc debug enabled", ProgramName());
  log.Line("Exit checks are pending in %s", has_path ? path : ProgramName());
}

// These replace signal handling too, and map terabytes that a scan would have to go through.
bool HasSanitizer() {
  for (const char* name : {"__asan_init", "__hwasan_init", "__msan_init", "__tsan_init"}) {
    if (FirstDefinition(name).module != nullptr) return true;
  }
  return false;
}

bool IsUnderMemcheck() {
  for (const link_map* module = _r_debug.r_map; module != nullptr; module = module->l_next) {
    if (strstr(module->l_name, "/vgpreload_memcheck-") != nullptr) return true;
  }
  return false;
}

bool StayOff(const char* cause) {
  LogWriter(Priority::kError).Line("%s: %s; malloc debug stays off", ProgramName(), cause);
  return false;
}

bool Activate() {
  if (!LoadOptions()) return false;
  if (HasSanitizer()) return StayOff("a sanitizer has replaced malloc");
  if (IsUnderMemcheck()) return StayOff("valgrind has replaced malloc");
  if (!InitQuarantine() || !InitGuardPages()) return StayOff("out of memory");
  InitThreadState();
  InitUnwinder();
  InitCheckedHeap();
  if (options.verbose) LogStart();
  is_original_memory = MapPageThatForkWipes();
  MarkProcess();
  ListenForRequests();
  WatchEndingSignals();
  WatchCrashSignals();
  return true;
}

// Not in StartShim, which may have been called from inside one of these, with its lock held.
__attribute__((constructor)) void RegisterHandlers() {
  if (!ShimIsActive()) return;
  const ScopedShimCall call;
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

bool IsKnownProcess() { return !is_sandboxed && getpid() == known_pid; }

bool SharesParentsMemory() { return !IsKnownProcess() && is_original_memory != nullptr && *is_original_memory; }

bool IsUnknownCopy() { return !IsKnownProcess() && is_original_memory != nullptr && !*is_original_memory; }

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
// NOLINTNEXTLINE(bugprone-reserved-identifier)
extern "C" MDTOOL_EXPORT const char* __asan_default_options() { return "verify_asan_link_order=0"; }
