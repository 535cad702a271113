#include "shim/guard_pages/page_access.h"

#include <sys/mman.h>
#include <unistd.h>

#include <atomic>

#include "base/files.h"
#include "base/private_memory.h"
#include "shim/entry/next_libc.h"

namespace mdtool {
namespace {

constexpr int kGuardInstall = 102, kGuardRemove = 103;
constexpr int kFlags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE;

bool has_guard_advice;
size_t most_mappings = 65530;
std::atomic<size_t> read_only_runs;

void* Start(AddressRange pages) { return reinterpret_cast<void*>(pages.begin); }
bool Advise(AddressRange pages, int advice) { return madvise(Start(pages), pages.size(), advice) == 0; }
bool Protect(AddressRange pages, int access) { return next_libc.mprotect(Start(pages), pages.size(), access) == 0; }
bool MapAnew(AddressRange pages) {
  return mmap(Start(pages), pages.size(), PROT_NONE, kFlags | MAP_FIXED, -1, 0) != MAP_FAILED;
}

// The kernel refuses for memory that is locked.
bool InstallGuards(AddressRange pages) {
  return Advise(pages, kGuardInstall) || (munlock(Start(pages), pages.size()) == 0 && Advise(pages, kGuardInstall));
}

// An emulator says yes to any advice, so the page is tried.
bool GuardAdviceWorks() {
  void* page = mmap(nullptr, getpagesize(), PROT_READ | PROT_WRITE, kFlags, -1, 0);
  if (page == MAP_FAILED) return false;
  const bool works = madvise(page, getpagesize(), kGuardInstall) == 0 && !IsReadable(reinterpret_cast<uintptr_t>(page));
  munmap(page, getpagesize());
  return works;
}

}  // namespace

void InitPageAccess() {
  has_guard_advice = GuardAdviceWorks();
  TextBuffer setting;
  if (!ReadFile("/proc/sys/vm/max_map_count", setting)) return;
  // Not strtoul, since libc may have no locale yet.
  most_mappings = 0;
  for (const char* digit = setting.data(); *digit >= '0' && *digit <= '9'; ++digit) {
    most_mappings = most_mappings * 10 + (*digit - '0');
  }
}

// A quarter of the mappings.
size_t MostOpenRuns() { return has_guard_advice ? SIZE_MAX : most_mappings / 8; }

bool PrepareClosedPages(AddressRange pages) {
  // A huge page would fill the room that a large block leaves unused.
  Advise(pages, MADV_NOHUGEPAGE);
  return !has_guard_advice || (InstallGuards(pages) && AllowWrites(pages));
}

bool OpenPages(AddressRange pages) { return has_guard_advice ? Advise(pages, kGuardRemove) : AllowWrites(pages); }

// After mprotect, the pages would stay a mapping of their own, since they have been written to.
bool ClosePages(AddressRange pages) { return has_guard_advice ? InstallGuards(pages) : ResetPages(pages); }

bool ResetPages(AddressRange pages) { return MapAnew(pages) && PrepareClosedPages(pages); }

void ForbidWrites(AddressRange pages) {
  if (++read_only_runs < most_mappings / 32) Protect(pages, PROT_READ);
}

bool AllowWrites(AddressRange pages) { return Protect(pages, PROT_READ | PROT_WRITE); }

}  // namespace mdtool
