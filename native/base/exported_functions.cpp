#include "base/exported_functions.h"

#include <sys/auxv.h>
#include <sys/mman.h>

#include <cstring>

#include "base/align.h"
#include "base/dynamic_symbols.h"

namespace mdtool {
namespace {

using Symbol = ElfW(Sym);

struct OwnMemory {
  template <typename T>
  static T ValueAt(uintptr_t address) {
    return *reinterpret_cast<const T*>(address);
  }
  static bool HasStringAt(uintptr_t address, const char* text) {
    return strcmp(reinterpret_cast<const char*>(address), text) == 0;
  }
};
constexpr OwnMemory kOwnMemory;

DynamicSymbols<OwnMemory> SymbolsOf(const link_map* module) {
  return {kOwnMemory, module->l_addr, reinterpret_cast<uintptr_t>(module->l_ld)};
}

const Symbol* SymbolAt(uintptr_t address) { return reinterpret_cast<const Symbol*>(address); }

// Calls `visit` with the name of each symbol that the loader looks up for the module, and the place of its address.
template <typename Visit>
void ForEachImport(const link_map* module, Visit visit) {
#if defined(__i386__)
  using Relocation = Elf32_Rel;
  constexpr int kTables[][2] = {{DT_JMPREL, DT_PLTRELSZ}, {DT_REL, DT_RELSZ}};
  constexpr int kSymbolShift = 8;
#else
  using Relocation = Elf64_Rela;
  constexpr int kTables[][2] = {{DT_JMPREL, DT_PLTRELSZ}, {DT_RELA, DT_RELASZ}};
  constexpr int kSymbolShift = 32;
#endif
  const auto dynamic = SymbolsOf(module);
  const Symbol* symbols = SymbolAt(dynamic.Table(DT_SYMTAB));
  const auto* names = reinterpret_cast<const char*>(dynamic.Table(DT_STRTAB));
  if (symbols == nullptr || names == nullptr) return;
  for (const auto& [table, bytes] : kTables) {
    const auto* first = reinterpret_cast<const Relocation*>(dynamic.Table(table));
    for (const Relocation *next = first, *end = first + dynamic.Value(bytes) / sizeof *first; next != end; ++next) {
      const Symbol& symbol = symbols[next->r_info >> kSymbolShift];
      if (symbol.st_name == 0) continue;
      visit(names + symbol.st_name, *reinterpret_cast<Function*>(module->l_addr + next->r_offset));
    }
  }
}

Function FunctionOf(uintptr_t load_bias, const Symbol* symbol) {
  if (symbol == nullptr) return nullptr;
  const uintptr_t address = load_bias + symbol->st_value;
  if (ELF32_ST_TYPE(symbol->st_info) != STT_GNU_IFUNC) return reinterpret_cast<Function>(address);
  return reinterpret_cast<Function (*)(unsigned long)>(address)(getauxval(AT_HWCAP));
}

Definition FirstDefinitionFrom(const link_map* module, const char* name) {
  for (; module != nullptr; module = module->l_next) {
    if (const Symbol* symbol = DefinitionIn(module, name).symbol) return {module, symbol};
  }
  return {};
}

}  // namespace

Function FindInModule(const dl_phdr_info& module, const char* name) {
  for (size_t index = 0; index < module.dlpi_phnum; ++index) {
    const ElfW(Phdr)& segment = module.dlpi_phdr[index];
    if (segment.p_type != PT_DYNAMIC) continue;
    const DynamicSymbols symbols(kOwnMemory, module.dlpi_addr, module.dlpi_addr + segment.p_vaddr);
    return FunctionOf(module.dlpi_addr, SymbolAt(symbols.Find(name)));
  }
  return nullptr;
}

Function Definition::function() const { return module == nullptr ? nullptr : FunctionOf(module->l_addr, symbol); }

Definition FirstDefinition(const char* name) { return FirstDefinitionFrom(_r_debug.r_map, name); }

Definition NextDefinition(const char* name) {
  const Definition next = FirstDefinitionFrom(OwnModule()->l_next, name);
  if (next.module != nullptr) return next;
  // This library may have been loaded after libc.
  const Definition first = FirstDefinition(name);
  return first.module != OwnModule() && first.module != _r_debug.r_map ? first : Definition{};
}

Definition DefinitionIn(const link_map* module, const char* name) {
  return {module, SymbolAt(SymbolsOf(module).Find(name))};
}

const link_map* OwnModule() {
  const link_map* module = _r_debug.r_map;
  while (module->l_ld != _DYNAMIC && module->l_next != nullptr) module = module->l_next;
  return module;
}

const link_map* LibcModule() { return FirstDefinition(kGlibcSymbol).module; }

void BindOwnCallsToLibc() {
  const link_map* libc = LibcModule();
  const auto protect = reinterpret_cast<int (*)(uintptr_t, size_t, int)>(DefinitionIn(libc, "mprotect").function());
  ForEachImport(OwnModule(), [&](const char* name, Function& target) {
    if (strcmp(name, "malloc") == 0 || strcmp(name, "free") == 0) return;
    const Definition wanted = DefinitionIn(libc, name);
    if (wanted.symbol == nullptr || ELF32_ST_TYPE(wanted.symbol->st_info) != STT_FUNC) return;
    if (target == wanted.function()) return;
    const uintptr_t page = AlignDown(reinterpret_cast<uintptr_t>(&target), getauxval(AT_PAGESZ));
    if (protect(page, 1, PROT_READ | PROT_WRITE) == 0) target = wanted.function();
  });
}

void FindAllVersions(const link_map* module, const char* name, PrivateVector<const Symbol*>& symbols) {
  SymbolsOf(module).ForEachVersion(name, [&](uintptr_t symbol, bool) { symbols.push_back(SymbolAt(symbol)); });
}

void FindExportedFunctions(const char* name, PrivateVector<Function>& functions) {
  struct Search {
    const char* name;
    PrivateVector<Function>& functions;
  } search{name, functions};
  dl_iterate_phdr(
      [](dl_phdr_info* module, size_t, void* context) {
        const Search& wanted = *static_cast<Search*>(context);
        if (const Function function = FindInModule(*module, wanted.name)) wanted.functions.push_back(function);
        return 0;
      },
      &search);
}

}  // namespace mdtool
