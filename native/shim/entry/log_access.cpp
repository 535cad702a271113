// Keeps the log within reach of a process that changes its user or its root, and then closes every descriptor.
#include <sched.h>
#include <sys/fsuid.h>
#include <unistd.h>

#include <cerrno>

#include "base/export.h"
#include "base/log.h"
#include "shim/entry/next_libc.h"

namespace mdtool {
namespace {

const LibcFunctions& HoldLog(bool may_lose_access) {
  const LibcFunctions& next = NextLibc();
  if (may_lose_access) HoldLogOpen();
  return next;
}

// Many programs set the user that they already are, and need no descriptor for that.
bool IsOtherUser(uid_t user) { return user != static_cast<uid_t>(-1) && user != geteuid(); }

}  // namespace
}  // namespace mdtool

using namespace mdtool;

extern "C" {

MDTOOL_EXPORT int setuid(uid_t user) noexcept { return HoldLog(IsOtherUser(user)).setuid(user); }
MDTOOL_EXPORT int seteuid(uid_t user) noexcept { return HoldLog(IsOtherUser(user)).seteuid(user); }
MDTOOL_EXPORT int setfsuid(uid_t user) noexcept { return HoldLog(IsOtherUser(user)).setfsuid(user); }

MDTOOL_EXPORT int setreuid(uid_t real, uid_t effective) noexcept {
  return HoldLog(IsOtherUser(effective)).setreuid(real, effective);
}

MDTOOL_EXPORT int setresuid(uid_t real, uid_t effective, uid_t saved) noexcept {
  return HoldLog(IsOtherUser(effective)).setresuid(real, effective, saved);
}

MDTOOL_EXPORT int chroot(const char* path) noexcept { return HoldLog(true).chroot(path); }
MDTOOL_EXPORT int setns(int descriptor, int kind) noexcept { return HoldLog(true).setns(descriptor, kind); }
MDTOOL_EXPORT int unshare(int flags) noexcept { return HoldLog((flags & CLONE_NEWNS) != 0).unshare(flags); }

MDTOOL_EXPORT int close(int descriptor) {
  const LibcFunctions& next = NextLibc();
  if (!IsHeldLog(descriptor)) return next.close(descriptor);
  // Without the shim it would not be open.
  errno = EBADF;
  return -1;
}

MDTOOL_EXPORT int close_range(unsigned first, unsigned last, int flags) noexcept {
  const auto next = NextLibc().close_range;
  if (next == nullptr) {
    errno = ENOSYS;
    return -1;
  }
  const int held = HeldLogDescriptor();
  const auto number = static_cast<unsigned>(held);
  if (held < 0 || number < first || number > last) return next(first, last, flags);
  if (first < number && next(first, number - 1, flags) != 0) return -1;
  return number < last ? next(number + 1, last, flags) : 0;
}

MDTOOL_EXPORT void closefrom(int first) noexcept {
  const LibcFunctions& next = NextLibc();
  const int held = HeldLogDescriptor();
  for (; first <= held; ++first) {
    if (first != held) next.close(first);
  }
  if (next.closefrom != nullptr) return next.closefrom(first);
  for (const long end = sysconf(_SC_OPEN_MAX); first < end; ++first) next.close(first);
}

}  // extern "C"
