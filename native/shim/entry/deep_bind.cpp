// A library that is opened with RTLD_DEEPBIND looks in its own dependencies first, so it finds libc's malloc and not
// the shim's. Before the first such dlopen, libc's symbol table is made to name the shim's functions. That serves lazy
// binding and constructors too, and leaves every other symbol, and the search for the file, to the loader.
#include <dlfcn.h>
#include <pthread.h>
#include <sys/mman.h>
#include <unistd.h>

#include "base/export.h"
#include "base/exported_functions.h"
#include "base/fact.h"
#include "base/files.h"
#include "base/scoped_errno.h"
#include "shim/entry/next_allocator.h"
#include "shim/entry/next_libc.h"
#include "shim/heap/block.h"
#include "shim/heap/thread_state.h"
#include "unwind/loaded_image.h"

namespace mdtool {
namespace {

constexpr const char* kAllocatorNames[] = {
    "malloc",        "free",   "calloc",         "realloc", "reallocarray",      "memalign",
    "aligned_alloc", "valloc", "posix_memalign", "pvalloc", "malloc_usable_size"};
#define NAME_OF(name, ...) #name,
constexpr const char* kOtherNames[] = {"__sigaction", "bsd_signal", "ssignal", "__sysv_signal",
                                       MDTOOL_FOR_EACH_LIBC_FUNCTION(NAME_OF)};

// A wrapper beneath the shim may look libc's functions up only as it needs them, and must not find the shim's.
void UseNextAllocator() {
  const ScopedShimCall call;
  const ScopedHeapChange change;
  const NextAllocator& next = next_allocator;
  void* aligned = nullptr;
  next.posix_memalign(&aligned, kMinAlignment, 1);
  for (void* block : {aligned, next.realloc(next.malloc(1), 2), next.calloc(1, 1), next.memalign(kMinAlignment, 1),
                      next.aligned_alloc(kMinAlignment, kMinAlignment)}) {
    next.usable_size(block);
    next.free(block);
  }
}

int ProtectionAt(uintptr_t address) {
  LoadedImage image{};
  FindLoadedImage(address, image);
  for (const auto& segment : image) {
    if (segment.p_type != PT_LOAD || address - image.load_bias - segment.p_vaddr >= segment.p_memsz) continue;
    return PROT_READ | ((segment.p_flags & PF_X) != 0 ? PROT_EXEC : 0) |
           ((segment.p_flags & PF_W) != 0 ? PROT_WRITE : 0);
  }
  return PROT_READ;
}

bool PointToShim(const link_map* libc, const char* name) {
  const auto target = reinterpret_cast<uintptr_t>(DefinitionIn(OwnModule(), name).function());
  PrivateVector<const ElfW(Sym)*> symbols;
  FindAllVersions(libc, name, symbols);
  for (const ElfW(Sym) * symbol : symbols) {
    auto* value = const_cast<ElfW(Addr)*>(&symbol->st_value);
    auto* page = reinterpret_cast<void*>(AlignDown(reinterpret_cast<uintptr_t>(value), getpagesize()));
    const int protection = ProtectionAt(reinterpret_cast<uintptr_t>(value));
    if (next_libc.mprotect(page, getpagesize(), protection | PROT_WRITE) != 0) return false;
    *value = target - libc->l_addr;
    next_libc.mprotect(page, getpagesize(), protection);
  }
  return !symbols.failed();
}

void PointLibcToShim() {
  const ScopedErrnoRestore errno_restore;
  UseNextAllocator();
  const link_map* libc = LibcModule();
  bool is_done = true;
  for (const char* name : kAllocatorNames) is_done = is_done && PointToShim(libc, name);
  for (const char* name : kOtherNames) {
    if (NextDefinition(name).module == libc) is_done = is_done && PointToShim(libc, name);
  }
  if (!is_done) LogLoss("unchecked-library", ErrorText(errno));
}

__attribute__((noinline)) void PrepareForDeepBind() {
  static pthread_once_t once = PTHREAD_ONCE_INIT;
  pthread_once(&once, PointLibcToShim);
}

// A new namespace has a libc of its own, and no preloaded library.
__attribute__((noinline)) void WarnOfNamespace(const char* file) {
  LogLoss("other-namespace", file == nullptr ? "" : file);
}

}  // namespace
}  // namespace mdtool

// The hand-over must be a tail call: the loader takes the search path and the namespace from the return address.
extern "C" MDTOOL_EXPORT void* dlopen(const char* file, int mode) noexcept {
  if (mdtool::ShimIsActive() && (mode & RTLD_DEEPBIND) != 0) mdtool::PrepareForDeepBind();
  return mdtool::next_libc.dlopen(file, mode);
}

extern "C" MDTOOL_EXPORT void* dlmopen(Lmid_t space, const char* file, int mode) noexcept {
  if (mdtool::ShimIsActive() && space != LM_ID_BASE) mdtool::WarnOfNamespace(file);
  if (mdtool::ShimIsActive() && (mode & RTLD_DEEPBIND) != 0) mdtool::PrepareForDeepBind();
  return mdtool::next_libc.dlmopen(space, file, mode);
}
