// A program can have the kernel kill it for any system call but a few, as sshd does. The shim's calls count as its own.
#include <fcntl.h>
#include <linux/seccomp.h>
#include <sched.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#include <cstdarg>

#include "base/export.h"
#include "base/files.h"
#include "base/hidden_child.h"
#include "base/log.h"
#include "base/private_memory.h"
#include "base/process_kind.h"
#include "base/scoped_errno.h"
#include "shim/entry/next_libc.h"
#include "shim/guard_pages/page_access.h"
#include "shim/heap/exit_checks.h"
#include "shim/heap/quarantine.h"
#include "shim/heap/thread_state.h"
#include "shim/options/options.h"
#include "shim/signals/chain.h"
#include "shim/signals/fault_mask.h"
#include "shim/signals/timer.h"
#include "unwind/loaded_image.h"
#include "unwind/modules.h"

namespace mdtool {
namespace {

bool ChangesFileSystem(long number, long flags) {
  constexpr long kLandlockRestrictSelf = 446;  // Linux 5.13; the same on every architecture.
  return number == kLandlockRestrictSelf || number == SYS_pivot_root ||
         (number == SYS_clone && (flags & CLONE_NEWNS) != 0);
}

// With no filter or with flags that it refuses, the call only asks what the kernel can do.
bool EntersSeccomp(long number, int first, int second, long filter) {
  if (number == SYS_prctl) return first == PR_SET_SECCOMP && (second == SECCOMP_MODE_STRICT || filter != 0);
  if (number != SYS_seccomp) return false;
  return first == SECCOMP_SET_MODE_STRICT ? second == 0 : first == SECCOMP_SET_MODE_FILTER && filter != 0;
}

// A filter may look at a call's arguments, so the kernel is asked: a copy of the process enters the sandbox, and does
// what the checks would do. A call that only fails is reported where it is made.
bool ChecksWouldSurvive(long number, long first, long second, long filter) {
  auto try_calls = [&] {
    IsolateCopy();
    next_libc.syscall(number, first, second, filter, 0, 0, 0);
    const File maps("/proc/self/maps", O_RDONLY), log("/dev/null", O_WRONLY | O_CREAT | O_APPEND);
    const auto page = reinterpret_cast<uintptr_t>(MapPrivate(1)) - sizeof(PrivateMark);
    if (ClosePages({page, page + 1})) OpenPages({page, page + 1});
    StopTimer(StartTimer(WatchdogSignal(), 1, nullptr));
    auto nothing = [] {};
    HiddenChild scanner;
    if (scanner.Start(0, nothing)) scanner.Wait(Deadline(1));
  };
  HiddenChild copy;
  return copy.Start(0, try_calls) && copy.Wait(Deadline(2)) && WIFEXITED(copy.status());
}

void StopChecking(bool is_inside_allocator) {
  if (CurrentProcessKind() == ProcessKind::kTracked && !is_inside_allocator) CheckBlocks();
  LogExitChecksSkipped("the process entered a seccomp sandbox that could kill it for them");
  // A module's first use reads files.
  VisitLoadedImages([](const dl_phdr_info& info) {
    FindModule(LoadedImage::Of(info).Extent().begin);
    return false;
  });
  HoldBackOnlySmallBlocks();
  options.verbose = false;
  owner_kind = ProcessKind::kSandboxed;
  UnchainSignals();
}

__attribute__((noinline, cold)) void BeforeSandbox(long number, long first, long second, long filter) {
  const bool is_active = ShimIsActive();
  if (owner_kind == ProcessKind::kSandboxed) return;
  const ScopedErrnoRestore errno_restore;
  const ScopedShimCall call;
  // Most sandboxes forbid opening a file for writing.
  HoldLogOpen();
  if (!is_active || ChangesFileSystem(number, first) || CurrentProcessKind() == ProcessKind::kVforkChild) return;
  if (!ChecksWouldSurvive(number, first, second, filter)) StopChecking(call.is_nested());
}

__attribute__((noinline)) long ChangeMask(long how, long set, long old, long bytes) {
  const ScopedTrueMask true_mask;
  return next_libc.syscall(SYS_rt_sigprocmask, how, set, old, bytes);
}

}  // namespace
}  // namespace mdtool

using namespace mdtool;

// Like libc's, these take every argument, however many were given. They must keep their `...`: a named parameter's
// place on the stack may be written to, and is the caller's own variable if it gave fewer.
extern "C" {

MDTOOL_EXPORT long syscall(long number, ...) noexcept {
  va_list rest;
  va_start(rest, number);
  const long first = va_arg(rest, long), second = va_arg(rest, long), third = va_arg(rest, long);
  const long fourth = va_arg(rest, long), fifth = va_arg(rest, long), sixth = va_arg(rest, long);
  va_end(rest);
  // Another allocator may call this as it starts, and the shim must not start inside that.
  if (next_libc.syscall == nullptr) FindNextLibc();
  if (ChangesFileSystem(number, first) ||
      EntersSeccomp(number, static_cast<int>(first), static_cast<int>(second), third))
    BeforeSandbox(number, first, second, third);
  if (number == SYS_rt_sigprocmask) return ChangeMask(first, second, third, fourth);
  return next_libc.syscall(number, first, second, third, fourth, fifth, sixth);
}

MDTOOL_EXPORT int prctl(int option, ...) noexcept {
  va_list rest;
  va_start(rest, option);
  const long second = va_arg(rest, long), third = va_arg(rest, long);
  const long fourth = va_arg(rest, long), fifth = va_arg(rest, long);
  va_end(rest);
  if (EntersSeccomp(SYS_prctl, option, static_cast<int>(second), third))
    BeforeSandbox(SYS_prctl, option, second, third);
  return NextLibc().prctl(option, second, third, fourth, fifth);
}

}  // extern "C"
