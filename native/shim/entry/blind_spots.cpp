#include "shim/entry/blind_spots.h"

#include <fcntl.h>
#include <sys/auxv.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cstdio>

#include "base/export.h"
#include "base/exported_functions.h"
#include "base/fact.h"
#include "base/hidden_child.h"
#include "shim/entry/operator_new.h"
#include "shim/entry/shim.h"
#include "shim/heap/block.h"
#include "shim/heap/deallocation.h"
#include "shim/heap/live_map.h"
#include "shim/options/options.h"
#include "symbols/symbol_table.h"
#include "unwind/loaded_image.h"

namespace mdtool {
namespace {

// The aligned form of new takes the second argument, and the others ignore it.
constexpr size_t kAlignment = 64;

bool IsOurs(uintptr_t address, size_t bytes) {
  constexpr size_t kMostOverhead = 512;
  for (uintptr_t start = live_map.FirstFrom(address - kMostOverhead); start != 0 && start <= address;
       start = live_map.FirstFrom(uint64_t{start} + 1)) {
    const size_t size = Block(start).size();
    if (address + bytes <= start + size && size <= bytes + kMostOverhead) return true;
  }
  return false;
}

// True if the blocks from `function` are ours, perhaps with a header of the wrapper's. It is tried in a copy of the
// process, so that the program does not notice.
bool OnlyWrapsOurs(Function function) {
  constexpr int kWraps = 42;
  auto probe = [&] {
    IsolateCopy();
    // Under guard pages alone, no other block is known.
    options.guards_all_blocks = true;
    // A wrapper may print.
    for (int stream = 0; stream <= STDERR_FILENO; ++stream) open("/dev/null", O_RDWR);
    // A pool may serve only the small sizes.
    for (const size_t bytes : {16, 173}) {
      if (!IsOurs(reinterpret_cast<uintptr_t (*)(size_t, size_t)>(function)(bytes, kAlignment), bytes)) return;
    }
    syscall(SYS_exit_group, kWraps);
  };
  HiddenChild copy;
  return copy.Start(0, probe) && copy.Wait(Deadline(2)) && WIFEXITED(copy.status()) &&
         WEXITSTATUS(copy.status()) == kWraps;
}

// Another thread may be unloading a library.
Definition UnderLoaderLock(Definition (*find)(const char*), const char* name) {
  Definition found{};
  VisitLoadedImages([&](const dl_phdr_info&) { return found = find(name), true; });
  return found;
}

const char* NameOf(const link_map* module) { return *module->l_name == '\0' ? ProgramName() : module->l_name; }

// The module whose `new` takes its blocks from elsewhere, or null.
const link_map* ModuleWithOwnNew() {
  Module* program = FindModule(getauxval(AT_ENTRY));
  for (const char* name : {"_Znw" MDTOOL_SIZE_T, "_Zna" MDTOOL_SIZE_T, "_Znw" MDTOOL_SIZE_T MDTOOL_ALIGN_T}) {
    // A program need not export the operator that it uses.
    const uintptr_t address = program == nullptr ? 0 : AddressOfFunction(*program, name);
    if (address != 0 && !OnlyWrapsOurs(reinterpret_cast<Function>(program->load_bias + address))) return _r_debug.r_map;
    const Definition first = FirstDefinition(name);
    const link_map* definer = first.module == OwnModule() ? UnderLoaderLock(NextDefinition, name).module : first.module;
    if (address != 0 || definer == nullptr || IsCxxRuntime(definer->l_name)) continue;
    // The shim has replaced the operators of the allocator beneath it.
    if (definer != NextDefinition("malloc").module && !OnlyWrapsOurs(first.function())) return definer;
  }
  return nullptr;
}

// A runtime that cuts its small objects out of large blocks, and the variable that makes it call malloc for each.
struct Pools {
  const char* symbol;
  const char* runtime;
  const char* variable;
  const char* value;
};

constexpr Pools kPools[] = {
    {"PyObject_Malloc", "Python", "PYTHONMALLOC", "malloc"},
    {"zend_mm_startup", "PHP", "USE_ZEND_ALLOC", "0"},
    {"g_slice_alloc", "GLib", "G_SLICE", "always-malloc"},
    {"ruby_xmalloc", "Ruby", nullptr, nullptr},
    {"Perl_sv_free", "Perl", nullptr, nullptr},
    {"apr_palloc", "APR", nullptr, nullptr},
    {"_ZN2v87Isolate10GetCurrentEv", "V8", nullptr, nullptr},
    {"JVM_GC", "Java", nullptr, nullptr},
};

void LogPools() {
  for (const auto& [symbol, runtime, variable, value] : kPools) {
    const link_map* module = UnderLoaderLock(FirstDefinition, symbol).module;
    // GLib has no pools since release 2.76, which brought this function.
    if (module == nullptr || DefinitionIn(module, "g_string_free_and_steal").function() != nullptr) continue;
    const char* setting = variable == nullptr ? nullptr : VariableOf(variable);
    if (setting != nullptr && strstr(setting, value) == setting) continue;
    Fact fact("loss");
    fact.Text("kind", "own-pools");
    fact.Text("subject", runtime);
    if (variable == nullptr) continue;
    char assignment[64];
    snprintf(assignment, sizeof assignment, "%s=%s", variable, value);
    fact.Text("detail", assignment);
  }
}

}  // namespace

void LogBlindSpots() {
  const Definition first = FirstDefinition("malloc");
  if (first.module != OwnModule() && !OnlyWrapsOurs(first.function()))
    return LogLoss("own-malloc", NameOf(first.module));
  if (const link_map* module = ModuleWithOwnNew()) return LogLoss("own-new", NameOf(module));
  if (!options.verbose) return;
  LogIfNoneWereVerified();
  LogPools();
}

}  // namespace mdtool

// UndefinedBehaviorSanitizer calls this for each report, which it prints where mdtool does not look.
extern "C" MDTOOL_EXPORT void __ubsan_on_report() {
  static std::atomic<bool> is_logged;
  if (mdtool::options.verbose && mdtool::ShimIsActive() && !is_logged.exchange(true))
    mdtool::LogLoss("other-tool", "UndefinedBehaviorSanitizer");
  if (const mdtool::Function next = mdtool::NextDefinition("__ubsan_on_report").function()) next();
}
