// A process that is killed cannot say so. Under `verbose` its parent does, as it waits for it.
#include <sys/wait.h>

#include "base/export.h"
#include "base/fact.h"
#include "base/scoped_errno.h"
#include "shim/entry/next_libc.h"
#include "shim/heap/thread_state.h"
#include "shim/options/options.h"
#include "shim/output/process_facts.h"

namespace mdtool {
namespace {

__attribute__((noinline)) void LogReaped(pid_t child, int status) {
  if (!WIFEXITED(status) && !WIFSIGNALED(status)) return;
  const ScopedErrnoRestore errno_restore;
  const ScopedReport reporting;
  Fact fact("reaped");
  fact.Number("pid", child);
  AddEnding(status, fact);
}

template <typename Call>
pid_t Wait(int* status, Call call) {
  int own_status = 0;
  if (status == nullptr) status = &own_status;
  const pid_t child = call(NextLibc(), status);
  if (child > 0 && options.verbose) LogReaped(child, *status);
  return child;
}

}  // namespace
}  // namespace mdtool

using namespace mdtool;

extern "C" {

MDTOOL_EXPORT pid_t wait(int* status) {
  return Wait(status, [&](const LibcFunctions& next, int* place) { return next.wait(place); });
}

MDTOOL_EXPORT pid_t waitpid(pid_t pid, int* status, int flags) {
  return Wait(status, [&](const LibcFunctions& next, int* place) { return next.waitpid(pid, place, flags); });
}

MDTOOL_EXPORT pid_t wait3(int* status, int flags, rusage* usage) noexcept {
  return Wait(status, [&](const LibcFunctions& next, int* place) { return next.wait3(place, flags, usage); });
}

MDTOOL_EXPORT pid_t wait4(pid_t pid, int* status, int flags, rusage* usage) noexcept {
  return Wait(status, [&](const LibcFunctions& next, int* place) { return next.wait4(pid, place, flags, usage); });
}

MDTOOL_EXPORT int waitid(idtype_t kind, id_t id, siginfo_t* info, int flags) {
  const int result = NextLibc().waitid(kind, id, info, flags);
  if (result != 0 || !options.verbose || info == nullptr || info->si_pid == 0) return result;
  if (info->si_code == CLD_EXITED) LogReaped(info->si_pid, W_EXITCODE(info->si_status, 0));
  if (info->si_code == CLD_KILLED || info->si_code == CLD_DUMPED) LogReaped(info->si_pid, info->si_status);
  return result;
}

}  // extern "C"
