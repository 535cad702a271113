#include "shim/shim.h"

#include <pthread.h>

#include <cstdlib>

#include "base/log.h"
#include "base/scoped_errno.h"
#include "shim/checked_heap.h"
#include "shim/exit_checks.h"
#include "shim/next_allocator.h"
#include "shim/operator_new.h"
#include "shim/options.h"
#include "shim/quarantine.h"
#include "shim/requests.h"
#include "shim/shim_state.h"
#include "shim/thread_state.h"

namespace mdtool {

Mode shim_mode;

namespace {

// Nothing is locked before a fork: glibc takes its stdio locks after the handlers have run, and their holder could be
// waiting in malloc. All that the shim shares is published by one last store, so the child finds it whole.
void AfterForkInChild() {
  ForgetOtherThreads();
  ForgetRequests();
  ResetUnwinderAfterFork();
}

bool Activate() {
  if (!LoadOptions()) return false;
  if (!InitQuarantine()) {
    LogWriter(Priority::kError).Line("%s: out of memory; malloc debug stays off", ProgramName());
    return false;
  }
  InitThreadState();
  InitUnwinder();
  InitCheckedHeap();
  if (options.verbose) LogWriter(Priority::kInfo).Line("%s: malloc debug enabled", ProgramName());
  ListenForRequests();
  return true;
}

// Not in StartShim, which may have been called from inside one of these two, with its lock held.
// Exit handlers run last to first, and the one that runs the libraries' destructors is not registered yet.
__attribute__((constructor)) void RegisterHandlers() {
  if (!ShimIsActive()) return;
  const ScopedShimCall call;
  pthread_atfork(nullptr, nullptr, AfterForkInChild);
  on_exit([](int /*status*/, void* /*argument*/) { RunExitChecks(MDTOOL_CALLER_FRAME()); }, nullptr);
}

}  // namespace

// The first malloc can come from anywhere in glibc, with its locks held. So nothing here may translate, lock or load.
void StartShim() {
  const ScopedErrnoRestore errno_restore;
  shim_mode = Mode::kStarting;
  FindNextAllocator();
  const bool is_active = Activate();
  FindNextOperators(is_active);
  mdtool_shim_state.is_active = is_active;
  shim_mode = is_active ? Mode::kActive : Mode::kPassThrough;
}

}  // namespace mdtool
