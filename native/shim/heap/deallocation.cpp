#include "shim/heap/deallocation.h"

#include <sys/auxv.h>

#include <cstring>

#include "base/exported_functions.h"
#include "base/fact.h"
#include "base/scoped_errno.h"
#include "shim/heap/live_map.h"
#include "shim/heap/protected_pages.h"
#include "shim/heap/thread_state.h"
#include "symbols/symbol_table.h"
#include "unwind/loaded_image.h"

namespace mdtool {

__thread PendingOperator pending_operator;
bool verifies_deallocation;
AddressRange cxx_runtime_code;

namespace {

std::atomic<bool> has_private_operators;

bool StartsWith(const char* text, const char* start) { return strncmp(text, start, strlen(start)) == 0; }

void LogNotVerified(const char* path) {
  if (options.verbose) LogLoss("own-operators", *path == 0 ? ProgramName() : path);
}

// A stripped file with the C++ library linked in still has the text of the exception that its new throws.
bool HoldsCxxRuntime(const LoadedImage& image) {
  static constexpr char kText[] = "std::bad_alloc";
  const auto is_only_read = [](const ElfW(Phdr) & segment) {
    return segment.p_type == PT_LOAD && segment.p_flags == PF_R;
  };
  // Older linkers put the constants with the code.
  const unsigned flags = std::any_of(image.begin(), image.end(), is_only_read) ? PF_R : PF_R | PF_X;
  return std::any_of(image.begin(), image.end(), [&](const ElfW(Phdr) & segment) {
    const auto* start = reinterpret_cast<const void*>(image.load_bias + segment.p_vaddr);
    return segment.p_type == PT_LOAD && segment.p_flags == flags &&
           memmem(start, segment.p_filesz, kText, sizeof kText) != nullptr;
  });
}

// The forms with a place as their second parameter allocate nothing, and any C++ file may have them.
bool IsAllocatingOperator(const char* symbol) {
  const bool is_new = StartsWith(symbol, "_Znw") || StartsWith(symbol, "_Zna");
  if (!is_new && !StartsWith(symbol, "_ZdlPv") && !StartsWith(symbol, "_ZdaPv")) return false;
  const char* rest = symbol + strlen(is_new ? "_Znw" : "_ZdlPv");
  if (*rest == 'm' || *rest == 'j') ++rest;
  return *rest == 0 || StartsWith(rest, "St11align_val_t");
}

// Operators that a module does not export call malloc and free unseen, and its blocks may go to any other module.
bool HasPrivateOperators() {
  if (has_private_operators) return true;
  // Reading every module takes long, and a mismatch may come in a loop.
  static std::atomic<uint64_t> searched_loads;
  uint64_t loads = 0;
  VisitLoadedImages([&](const dl_phdr_info& info) { return loads = info.dlpi_adds, true; });
  if (loads == searched_loads) return false;
  const bool is_found = VisitLoadedImages([](const dl_phdr_info& info) {
    if (info.dlpi_addr == OwnModule()->l_addr || IsCxxRuntime(info.dlpi_name)) return false;
    const LoadedImage image = LoadedImage::Of(info);
    Module* module = FindModule(image.Extent().begin);
    // An allocator such as jemalloc brings operators, which the shim's have replaced.
    if (info.dlpi_addr == NextDefinition("malloc").module->l_addr) return false;
    if (!HoldsCxxRuntime(image) && (module == nullptr || !HasFunction(*module, IsAllocatingOperator))) return false;
    if (!has_private_operators.exchange(true)) LogNotVerified(info.dlpi_name);
    return true;
  });
  if (!is_found) searched_loads = loads;
  return is_found;
}

bool Pairs(Block block, const Deallocation& deallocation) {
  if (block.origin() != deallocation.origin) return block.origin() > Origin::kNewArray;
  if (block.alignment() != std::max(deallocation.alignment, kMinAlignment)) return false;
  const size_t rounding = deallocation.alignment == 0 ? 1 : block.alignment();
  return deallocation.size == 0 || block.size() - deallocation.size < rounding;
}

}  // namespace

bool IsCxxRuntime(const char* path) {
  const char* name = basename(path);
  return StartsWith(name, "libstdc++.") || StartsWith(name, "libc++.") || StartsWith(name, "libc++abi.");
}

void StartVerifyingDeallocation(const char* const* names, size_t count) {
  // A program with its own malloc is told so at its end.
  if (!options.verify_deallocation || FirstDefinition("malloc").module != OwnModule()) return;
  for (const char* const* name = names; name != names + count; ++name) {
    const link_map* first = FirstDefinition(*name).module;
    if (first != OwnModule()) return LogNotVerified(first->l_name);
    const link_map* next = NextDefinition(*name).module;
    if (next == nullptr || next == NextDefinition("malloc").module) continue;
    if (!IsCxxRuntime(next->l_name)) return LogNotVerified(next->l_name);
  }
  LoadedImage image{};
  const auto code = reinterpret_cast<uintptr_t>(NextDefinition(names[0]).function());
  if (code != 0 && FindLoadedImage(code, image)) cxx_runtime_code = image.Extent();
  verifies_deallocation = true;
}

void LogIfNoneWereVerified() {
  LoadedImage program{};
  if (verifies_deallocation && !has_private_operators && cxx_runtime_code.size() == 0 &&
      FindLoadedImage(getauxval(AT_ENTRY), program) && HoldsCxxRuntime(program)) {
    LogNotVerified("");
  }
}

void VerifyCxxDeallocation(Block block, const Deallocation& deallocation, const ErrorContext& context) {
  if (Pairs(block, deallocation) || context.is_nested) return;
  const bool crosses_to_c = block.origin() == Origin::kMalloc || deallocation.origin == Origin::kMalloc;
  if (crosses_to_c && has_private_operators) return;
  const ScopedErrnoRestore errno_restore;
  const ScopedReport reporting;
  const ScopedHeapChangeBreak change_break;
  if (!crosses_to_c || !HasPrivateOperators()) ReportMismatch(block, deallocation, context);
}

uintptr_t BlockBesideCookie(uintptr_t address, const Deallocation& deallocation) {
  constexpr size_t kLargestCookie = 256;
  const bool expects_cookie = deallocation.origin == Origin::kNewArray;
  for (size_t cookie = sizeof(size_t); verifies_deallocation && cookie <= kLargestCookie; cookie *= 2) {
    const uintptr_t start = expects_cookie ? address + cookie : address - cookie;
    if (!live_map.Contains(start)) continue;
    const Block block(start);
    const ScopedReadable front(block.front());
    if (!block.HasLiveTag() || cookie > block.alignment() || cookie > block.size()) break;
    if (block.origin() == (expects_cookie ? Origin::kNew : Origin::kNewArray)) return start;
  }
  return 0;
}

}  // namespace mdtool
