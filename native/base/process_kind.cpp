#include "base/process_kind.h"

#include <sys/mman.h>
#include <unistd.h>

#include <new>

namespace mdtool {
namespace {

pid_t tracked_pid;
// For a kernel that cannot wipe a page.
WipedOnFork never_wiped;

WipedOnFork* MapWipedPage() {
  void* page = mmap(nullptr, 1, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  return page != MAP_FAILED && madvise(page, 1, MADV_WIPEONFORK) == 0 ? static_cast<WipedOnFork*>(page) : &never_wiped;
}

}  // namespace

WipedOnFork* wiped_on_fork = &never_wiped;

void TrackProcess() {
  if (tracked_pid == 0) wiped_on_fork = MapWipedPage();
  tracked_pid = getpid();
  new (wiped_on_fork) WipedOnFork{true, {}, {}};
}

ProcessKind CurrentProcessKind() {
  if (owner_kind == ProcessKind::kSandboxed || getpid() == tracked_pid) return owner_kind;
  if (wiped_on_fork == &never_wiped) return ProcessKind::kUntracked;
  return wiped_on_fork->is_original ? ProcessKind::kVforkChild : ProcessKind::kUntrackedCopy;
}

}  // namespace mdtool
