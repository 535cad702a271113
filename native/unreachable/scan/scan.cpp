#include "unreachable/scan/scan.h"

#include <pthread.h>

#include <atomic>
#include <cerrno>
#include <climits>
#include <cstring>

#include "base/clock.h"
#include "base/program_name.h"
#include "base/scoped_errno.h"
#include "base/stale_words.h"
#include "unreachable/scan/collection.h"
#include "unreachable/scan/leak_text.h"

namespace mdtool {
namespace {

// A pid and not a flag, so that a fork's child does not wait for a scan of its parent's.
std::atomic<pid_t> scanning_process;

// Servers write a title over their name.
char program_name[NAME_MAX + 1];

__attribute__((constructor)) void KeepProgramName() {
  strncpy(program_name, NameOfProgram(program_invocation_name), sizeof program_name - 1);
}

bool TakeTurn() {
  constexpr uint64_t kPatienceSeconds = 120;
  const Deadline deadline(kPatienceSeconds);
  while (scanning_process.exchange(getpid()) == getpid()) {
    if (deadline.HasPassed()) return false;
    SleepMicroseconds(200);
  }
  return true;
}

__attribute__((noinline)) bool ScanAndUse(const ScanRequest& request, bool has_turn,
                                          void (*use)(const ScanResult&, void*), void* argument) {
  LogScanStart(getpid(), *program_name == 0 ? NameOfProgram(program_invocation_name) : program_name, request.trigger);
  ScanResult result;
  if (!has_turn) {
    result.failure.Set("Another scan of this process has not finished. Try again later.");
  } else if (request.allocator == nullptr) {
    result.failure.Set(
        "The program's malloc is not glibc's, and has no malloc_iterate to list its blocks. Preload the shim, or run "
        "the program with `mdtool run`.");
  } else {
    CollectAndSweep(*request.allocator, request.thread, request.limit, request.confirms_leaks, result);
  }
  if (result.failure.happened()) result.leaks.clear();
  LogScanOutcome(result, request.allocator == nullptr ? nullptr : request.allocator->usable_sizes_of);
  use(result, argument);
  return !result.failure.happened();
}

// memcpy leaves a leak's address in a vector register, where another thread's scan would take it for a root.
void WipeVectorRegisters() {
#if defined(__x86_64__)
  __builtin_cpu_init();
  if (__builtin_cpu_supports("avx512f")) {
    asm volatile(".irp n,16,17,18,19,20,21,22,23,24,25,26,27,28,29,30,31\nvpxord %zmm\\n,%zmm\\n,%zmm\\n\n.endr");
  }
  if (__builtin_cpu_supports("avx")) asm volatile("vzeroupper");
  asm volatile(".irp n,0,1,2,3,4,5,6,7,8,9,10,11,12,13,14,15\npxor %%xmm\\n,%%xmm\\n\n.endr"
               :
               :
               : "xmm0", "xmm1", "xmm2", "xmm3", "xmm4", "xmm5", "xmm6", "xmm7", "xmm8", "xmm9", "xmm10", "xmm11",
                 "xmm12", "xmm13", "xmm14", "xmm15");
#endif
}

}  // namespace

bool ScanThisProcess(const ScanRequest& request, void (*use)(const ScanResult&, void*), void* argument) {
  const ScopedErrnoRestore errno_restore;
  int cancel_state = 0;
  pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
  const bool has_turn = TakeTurn();
  const bool has_succeeded = ScanAndUse(request, has_turn, use, argument);
  // No more than a scan has used, so that it fits wherever the scan did.
  WipeDeadFrames<(6 << 10)>();
  WipeVectorRegisters();
  if (has_turn) scanning_process = 0;
  pthread_setcancelstate(cancel_state, nullptr);
  return has_succeeded;
}

}  // namespace mdtool
