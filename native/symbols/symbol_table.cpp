#include "symbols/symbol_table.h"

#include <fcntl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <new>

#include "base/files.h"
#include "base/scoped_errno.h"
#include "symbols/demangle.h"

namespace mdtool {
namespace {

// Read and not mapped: a mapping would fault if the file were cut short later.
class ElfFile {
 public:
  explicit ElfFile(const char* path) : file_(path, O_RDONLY | O_NONBLOCK) {}

  bool is_open() const { return file_.is_open(); }

  bool ReadHeader() {
    struct stat64 status;
    if (fstat64(file_.descriptor(), &status) != 0 || !S_ISREG(status.st_mode)) return false;
    stamp_ = FileStamp::Of(status);
    return ReadAt(0, &header_, sizeof header_) && memcmp(header_.e_ident, ELFMAG, SELFMAG) == 0;
  }

  bool IsBuildOf(const Module& module) {
    return ReadHeader() && (module.build.empty() ? stamp_ == module.stamp : ReadBuildId() == module.build);
  }

  // From .symtab, else .dynsym. The names end with a NUL.
  bool ReadSymbols(PrivateVector<ElfW(Sym)>& symbols, PrivateVector<char>& names) {
    PrivateVector<ElfW(Shdr)> sections;
    if (!ReadArray(header_.e_shoff, header_.e_shnum * sizeof(ElfW(Shdr)), sections)) return false;
    for (const uint32_t type : {SHT_SYMTAB, SHT_DYNSYM}) {
      for (const auto& section : sections) {
        if (section.sh_type != type || section.sh_link >= sections.size()) continue;
        const auto& strings = sections[section.sh_link];
        return ReadArray(section.sh_offset, section.sh_size, symbols) &&
               ReadArray(strings.sh_offset, strings.sh_size, names) && !names.empty() && names.back() == '\0';
      }
    }
    return false;
  }

 private:
  BuildId ReadBuildId() {
    BuildId id;
    PrivateVector<ElfW(Phdr)> segments;
    PrivateVector<char> notes;
    if (!ReadArray(header_.e_phoff, header_.e_phnum * sizeof(ElfW(Phdr)), segments)) return id;
    for (const auto& segment : segments) {
      if (segment.p_type == PT_NOTE && ReadArray(segment.p_offset, segment.p_filesz, notes)) {
        id.ReadFrom(segment, reinterpret_cast<uintptr_t>(notes.data()));
      }
    }
    return id;
  }

  template <typename T>
  bool ReadArray(uint64_t offset, size_t bytes, PrivateVector<T>& items) {
    return bytes <= stamp_.bytes && bytes % sizeof(T) == 0 && items.resize(bytes / sizeof(T)) &&
           ReadAt(offset, items.data(), bytes);
  }

  bool ReadAt(uint64_t offset, void* memory, size_t bytes) {
    if (lseek64(file_.descriptor(), offset, SEEK_SET) < 0) return false;
    for (size_t done = 0; done < bytes;) {
      // libc's read is a cancellation point.
      const long count = syscall(SYS_read, file_.descriptor(), static_cast<char*>(memory) + done, bytes - done);
      if (count > 0) {
        done += count;
      } else if (count == 0 || errno != EINTR) {
        return false;
      }
    }
    return true;
  }

  File file_;
  FileStamp stamp_{};
  ElfW(Ehdr) header_{};
};

}  // namespace

class SymbolTable {
 public:
  void Read(ElfFile& file) {
    PrivateVector<ElfW(Sym)> symbols;
    if (!file.ReadSymbols(symbols, names_)) return;
    for (const auto& symbol : symbols) {
      const int type = ELF32_ST_TYPE(symbol.st_info);
      if ((type != STT_FUNC && type != STT_GNU_IFUNC) || symbol.st_shndx == SHN_UNDEF) continue;
      if (symbol.st_size == 0 || symbol.st_name == 0 || symbol.st_name >= names_.size()) continue;
      functions_.push_back({symbol.st_value, symbol.st_size, &names_[symbol.st_name], nullptr});
    }
    std::sort(functions_.begin(), functions_.end(), [](const Function& a, const Function& b) {
      return a.address != b.address ? a.address < b.address : IsBetterAlias(b.symbol, a.symbol);
    });
  }

  const char* NameAt(uintptr_t address, uintptr_t& offset) {
    Function* after = std::upper_bound(functions_.begin(), functions_.end(), address,
                                       [](uintptr_t wanted, const Function& next) { return wanted < next.address; });
    if (after == functions_.begin()) return nullptr;
    Function& function = after[-1];
    offset = address - function.address;
    if (offset >= function.bytes) return nullptr;
    const char* name = __atomic_load_n(&function.display_name, __ATOMIC_ACQUIRE);
    if (name == nullptr) {
      name = DisplayName(function.symbol);
      __atomic_store_n(&function.display_name, name, __ATOMIC_RELEASE);
    }
    return name;
  }

  template <typename Test>
  uintptr_t AddressOf(Test matches) const {
    const Function* found =
        std::find_if(functions_.begin(), functions_.end(), [&](const Function& each) { return matches(each.symbol); });
    return found == functions_.end() ? 0 : found->address;
  }

 private:
  struct Function {
    uintptr_t address;
    uintptr_t bytes;
    const char* symbol;
    const char* display_name;
  };

  // `strdup` rather than `__strdup`.
  static bool IsBetterAlias(const char* a, const char* b) {
    const size_t a_underscores = strspn(a, "_"), b_underscores = strspn(b, "_");
    return a_underscores != b_underscores ? a_underscores < b_underscores : strcmp(a, b) < 0;
  }

  PrivateVector<Function> functions_;  // By address; of several names for one, the best comes last.
  PrivateVector<char> names_;
};

namespace {

SymbolTable* SymbolsOf(Module& module) {
  if (SymbolTable* table = module.symbols.load(std::memory_order_acquire)) return table;
  ScopedErrnoRestore keep_errno;
  ElfFile file(module.file_path);
  const bool may_work_later = !file.is_open() && (errno == EMFILE || errno == ENFILE);
  void* memory = may_work_later ? nullptr : AllocateForever(sizeof(SymbolTable));
  if (memory == nullptr) return nullptr;
  auto* table = new (memory) SymbolTable;
  if (file.is_open() && file.IsBuildOf(module)) table->Read(file);
  SymbolTable* earlier = nullptr;
  if (module.symbols.compare_exchange_strong(earlier, table)) return table;
  table->~SymbolTable();
  return earlier;
}

}  // namespace

const char* FunctionAt(Module& module, uintptr_t address, uintptr_t& offset) {
  SymbolTable* table = SymbolsOf(module);
  return table == nullptr ? nullptr : table->NameAt(address, offset);
}

void ListVariables(const Module& module, const char* better_file, VariableCallback callback, void* argument) {
  ElfFile file(better_file != nullptr ? better_file : module.file_path);
  PrivateVector<ElfW(Sym)> symbols;
  PrivateVector<char> names;
  if (!(better_file != nullptr ? file.ReadHeader() : file.IsBuildOf(module)) || !file.ReadSymbols(symbols, names))
    return;
  for (const auto& symbol : symbols) {
    if (ELF32_ST_TYPE(symbol.st_info) != STT_OBJECT || symbol.st_shndx == SHN_UNDEF) continue;
    if (symbol.st_size > 0 && symbol.st_name < names.size())
      callback(symbol.st_value, symbol.st_size, &names[symbol.st_name], argument);
  }
}

bool HasFunction(Module& module, bool (*matches)(const char* symbol)) {
  const SymbolTable* table = SymbolsOf(module);
  return table != nullptr && table->AddressOf(matches) != 0;
}

uintptr_t AddressOfFunction(Module& module, const char* symbol) {
  const SymbolTable* table = SymbolsOf(module);
  return table == nullptr ? 0 : table->AddressOf([&](const char* each) { return strcmp(each, symbol) == 0; });
}

}  // namespace mdtool
