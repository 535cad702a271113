#include "base/exported_functions.h"

#include <dlfcn.h>
#include <sys/auxv.h>
#include <sys/mman.h>

#include <cstring>

#include "base/align.h"

namespace mdtool {
namespace {

using Symbol = ElfW(Sym);

// A module's dynamic symbol table.
class Exports {
 public:
  Exports(uintptr_t load_bias, const ElfW(Dyn) * dynamic) : load_bias_(load_bias), dynamic_(dynamic) {}
  explicit Exports(const link_map* module) : Exports(module->l_addr, module->l_ld) {}

  template <typename Visit>
  void ForEachVersion(const char* name, Visit visit) const {
    const auto* symbols = Table<Symbol>(DT_SYMTAB);
    const auto* names = Table<char>(DT_STRTAB);
    if (symbols == nullptr || names == nullptr) return;
    ForEachCandidate(name, [&](uint32_t index) {
      const Symbol& symbol = symbols[index];
      if (symbol.st_shndx != SHN_UNDEF && strcmp(names + symbol.st_name, name) == 0) visit(symbol, index);
    });
  }

  // The version that a program is linked with today, or null.
  const Symbol* Find(const char* name) const {
    constexpr uint16_t kOldVersion = 0x8000;
    const Symbol* found = nullptr;
    ForEachVersion(name, [&](const Symbol& symbol, uint32_t index) {
      const auto* versions = Table<uint16_t>(DT_VERSYM);
      if (versions == nullptr || (versions[index] & kOldVersion) == 0) found = &symbol;
    });
    return found;
  }

  // Calls `visit` with the name of each symbol that the loader looks up for the module, and the place of its address.
  template <typename Visit>
  void ForEachImport(Visit visit) const {
#if defined(__i386__)
    using Relocation = Elf32_Rel;
    constexpr int kTables[][2] = {{DT_JMPREL, DT_PLTRELSZ}, {DT_REL, DT_RELSZ}};
    constexpr int kSymbolShift = 8;
#else
    using Relocation = Elf64_Rela;
    constexpr int kTables[][2] = {{DT_JMPREL, DT_PLTRELSZ}, {DT_RELA, DT_RELASZ}};
    constexpr int kSymbolShift = 32;
#endif
    const auto* symbols = Table<Symbol>(DT_SYMTAB);
    const auto* names = Table<char>(DT_STRTAB);
    for (const auto& [table, bytes] : kTables) {
      const auto* first = Table<Relocation>(table);
      for (const Relocation *next = first, *end = first + Value(bytes) / sizeof *first; next != end; ++next) {
        const Symbol& symbol = symbols[next->r_info >> kSymbolShift];
        if (symbol.st_name == 0) continue;
        visit(names + symbol.st_name, *reinterpret_cast<Function*>(load_bias_ + next->r_offset));
      }
    }
  }

 private:
  // The start of DT_GNU_HASH. A Bloom filter, the buckets and the chains follow.
  struct GnuHashHeader {
    uint32_t bucket_count;
    uint32_t first_symbol;
    uint32_t filter_words;
    uint32_t filter_shift;
  };

  // 0 if the dynamic section has no such entry.
  uintptr_t Value(ElfW(Sxword) tag) const {
    for (const ElfW(Dyn)* entry = dynamic_; entry != nullptr && entry->d_tag != DT_NULL; ++entry) {
      if (entry->d_tag == tag) return entry->d_un.d_ptr;
    }
    return 0;
  }

  template <typename T>
  const T* Table(ElfW(Sxword) tag) const {
    // The loader relocates these entries, unless the section is read-only, as the vDSO's is.
    const uintptr_t address = Value(tag);
    return reinterpret_cast<const T*>(address != 0 && address < load_bias_ ? address + load_bias_ : address);
  }

  template <typename Visit>
  void ForEachCandidate(const char* name, Visit visit) const {
    const auto* header = Table<GnuHashHeader>(DT_GNU_HASH);
    if (header == nullptr) {
      // Few modules have only the older table. Its second word counts the symbols.
      const auto* older = Table<uint32_t>(DT_HASH);
      for (uint32_t index = 1; older != nullptr && index < older[1]; ++index) visit(index);
      return;
    }
    if (header->bucket_count == 0) return;
    uint32_t hash = 5381;
    for (; *name != 0; ++name) hash = hash * 33 + static_cast<unsigned char>(*name);
    const auto* buckets =
        reinterpret_cast<const uint32_t*>(reinterpret_cast<const uintptr_t*>(header + 1) + header->filter_words);
    const uint32_t* chains = buckets + header->bucket_count;
    for (uint32_t index = buckets[hash % header->bucket_count]; index != 0; ++index) {
      visit(index);
      const bool ends_chain = (chains[index - header->first_symbol] & 1) != 0;
      if (ends_chain) break;
    }
  }

  const uintptr_t load_bias_;
  const ElfW(Dyn) * const dynamic_;
};

Function FunctionOf(uintptr_t load_bias, const Symbol* symbol) {
  if (symbol == nullptr) return nullptr;
  const uintptr_t address = load_bias + symbol->st_value;
  if (ELF32_ST_TYPE(symbol->st_info) != STT_GNU_IFUNC) return reinterpret_cast<Function>(address);
  return reinterpret_cast<Function (*)(unsigned long)>(address)(getauxval(AT_HWCAP));
}

Definition FirstDefinitionFrom(const link_map* module, const char* name) {
  for (; module != nullptr; module = module->l_next) {
    if (const Symbol* symbol = Exports(module).Find(name)) return {module, symbol};
  }
  return {};
}

Function FindInModule(const dl_phdr_info& module, const char* name) {
  for (size_t index = 0; index < module.dlpi_phnum; ++index) {
    const ElfW(Phdr)& segment = module.dlpi_phdr[index];
    if (segment.p_type != PT_DYNAMIC) continue;
    const Exports exports(module.dlpi_addr, reinterpret_cast<const ElfW(Dyn)*>(module.dlpi_addr + segment.p_vaddr));
    return FunctionOf(module.dlpi_addr, exports.Find(name));
  }
  return nullptr;
}

}  // namespace

Function Definition::function() const { return module == nullptr ? nullptr : FunctionOf(module->l_addr, symbol); }

Definition FirstDefinition(const char* name) { return FirstDefinitionFrom(_r_debug.r_map, name); }

Definition NextDefinition(const char* name) {
  const Definition next = FirstDefinitionFrom(OwnModule()->l_next, name);
  if (next.module != nullptr) return next;
  // This library may have been loaded after libc.
  const Definition first = FirstDefinition(name);
  return first.module != OwnModule() && first.module != _r_debug.r_map ? first : Definition{};
}

Definition DefinitionIn(const link_map* module, const char* name) { return {module, Exports(module).Find(name)}; }

const link_map* OwnModule() {
  const link_map* module = _r_debug.r_map;
  while (module->l_ld != _DYNAMIC && module->l_next != nullptr) module = module->l_next;
  return module;
}

const link_map* LibcModule() { return FirstDefinition("gnu_get_libc_version").module; }

void BindOwnCallsToLibc() {
  const link_map* libc = LibcModule();
  const auto protect = reinterpret_cast<int (*)(uintptr_t, size_t, int)>(DefinitionIn(libc, "mprotect").function());
  Exports(OwnModule()).ForEachImport([&](const char* name, Function& target) {
    if (strcmp(name, "malloc") == 0 || strcmp(name, "free") == 0) return;
    const Definition wanted = DefinitionIn(libc, name);
    if (wanted.symbol == nullptr || ELF32_ST_TYPE(wanted.symbol->st_info) != STT_FUNC) return;
    if (target == wanted.function()) return;
    const uintptr_t page = AlignDown(reinterpret_cast<uintptr_t>(&target), getauxval(AT_PAGESZ));
    if (protect(page, 1, PROT_READ | PROT_WRITE) == 0) target = wanted.function();
  });
}

void FindAllVersions(const link_map* module, const char* name, PrivateVector<const Symbol*>& symbols) {
  Exports(module).ForEachVersion(name, [&](const Symbol& symbol, uint32_t) { symbols.push_back(&symbol); });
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

const void* ModuleOf(Function function) {
  Dl_info info{};
  return dladdr(reinterpret_cast<void*>(function), &info) != 0 ? info.dli_fbase : nullptr;
}

Function ExportOf(const void* module, const char* name) {
  PrivateVector<Function> definitions;
  FindExportedFunctions(name, definitions);
  for (const Function definition : definitions) {
    if (ModuleOf(definition) == module) return definition;
  }
  return nullptr;
}

}  // namespace mdtool
