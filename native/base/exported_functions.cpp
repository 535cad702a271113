#include "base/exported_functions.h"

#include <dlfcn.h>
#include <link.h>

#include <cstring>

namespace mdtool {
namespace {

// Null if the module's dynamic section has no such entry.
template <typename T>
const T* DynamicTable(const dl_phdr_info& module, ElfW(Sxword) tag) {
  for (size_t index = 0; index < module.dlpi_phnum; ++index) {
    const ElfW(Phdr)& segment = module.dlpi_phdr[index];
    if (segment.p_type != PT_DYNAMIC) continue;
    for (auto* entry = reinterpret_cast<const ElfW(Dyn)*>(module.dlpi_addr + segment.p_vaddr); entry->d_tag != DT_NULL;
         ++entry) {
      if (entry->d_tag != tag) continue;
      // The loader relocates these entries, unless the section is read-only, as the vDSO's is.
      return reinterpret_cast<const T*>(entry->d_un.d_ptr + ((segment.p_flags & PF_W) != 0 ? 0 : module.dlpi_addr));
    }
  }
  return nullptr;
}

// The start of DT_GNU_HASH. A Bloom filter, the buckets and the chains follow.
struct HashHeader {
  uint32_t bucket_count;
  uint32_t first_symbol;
  uint32_t filter_words;
  uint32_t filter_shift;
};

uint32_t GnuHash(const char* name) {
  uint32_t hash = 5381;
  for (; *name != 0; ++name) hash = hash * 33 + static_cast<unsigned char>(*name);
  return hash;
}

Function FindInModule(const dl_phdr_info& module, const char* name) {
  const auto* header = DynamicTable<HashHeader>(module, DT_GNU_HASH);
  const auto* symbols = DynamicTable<ElfW(Sym)>(module, DT_SYMTAB);
  const auto* names = DynamicTable<char>(module, DT_STRTAB);
  if (header == nullptr || symbols == nullptr || names == nullptr || header->bucket_count == 0) return nullptr;
  const auto* buckets =
      reinterpret_cast<const uint32_t*>(reinterpret_cast<const uintptr_t*>(header + 1) + header->filter_words);
  const uint32_t* chains = buckets + header->bucket_count;
  for (uint32_t index = buckets[GnuHash(name) % header->bucket_count]; index != 0; ++index) {
    const ElfW(Sym)& symbol = symbols[index];
    if (symbol.st_shndx != SHN_UNDEF && strcmp(names + symbol.st_name, name) == 0) {
      return reinterpret_cast<Function>(module.dlpi_addr + symbol.st_value);
    }
    const bool ends_chain = (chains[index - header->first_symbol] & 1) != 0;
    if (ends_chain) break;
  }
  return nullptr;
}

}  // namespace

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
