#include "shim/guard_pages/page_access.h"

#include <sys/mman.h>

#include <atomic>

#include "base/files.h"
#include "shim/entry/next_libc.h"

namespace mdtool {
namespace {

size_t most_mappings = 65530;
std::atomic<size_t> read_only_runs;

void* Start(AddressRange pages) { return reinterpret_cast<void*>(pages.begin); }
bool Protect(AddressRange pages, int access) { return next_libc.mprotect(Start(pages), pages.size(), access) == 0; }

}  // namespace

void InitPageAccess() {
  TextBuffer setting;
  if (!ReadFile("/proc/sys/vm/max_map_count", setting)) return;
  // Not strtoul, since libc may have no locale yet.
  most_mappings = 0;
  for (const char* digit = setting.data(); *digit >= '0' && *digit <= '9'; ++digit) {
    most_mappings = most_mappings * 10 + (*digit - '0');
  }
}

// A quarter of the mappings.
size_t MostOpenRuns() { return most_mappings / 8; }

bool OpenPages(AddressRange pages) { return Protect(pages, PROT_READ | PROT_WRITE); }

// After mprotect, the pages would stay a mapping of their own, since they have been written to.
bool ClosePages(AddressRange pages) {
  constexpr int kFlags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_FIXED;
  return mmap(Start(pages), pages.size(), PROT_NONE, kFlags, -1, 0) != MAP_FAILED;
}

void ForbidWrites(AddressRange pages) {
  if (++read_only_runs < most_mappings / 32) Protect(pages, PROT_READ);
}

}  // namespace mdtool
