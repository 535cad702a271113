// A loaded module's dynamic symbol table, in this process or in another.
#pragma once

#include <link.h>

#include <cstdint>

namespace mdtool {

// `Memory` has `ValueAt<T>(address)` and `HasStringAt(address, text)`.
template <typename Memory>
class DynamicSymbols {
 public:
  using Symbol = ElfW(Sym);

  DynamicSymbols(const Memory& memory, uintptr_t load_bias, uintptr_t dynamic_section)
      : memory_(&memory), load_bias_(load_bias) {
    for (size_t index = 0; dynamic_section != 0 && index < kMaxSteps; ++index) {
      const auto entry = ItemOf<ElfW(Dyn)>(dynamic_section, index);
      if (entry.d_tag == DT_NULL) break;
      if (entry.d_tag > 0 && entry.d_tag <= DT_JMPREL) values_[entry.d_tag] = entry.d_un.d_ptr;
      if (entry.d_tag == DT_GNU_HASH) gnu_hash_ = Relocated(entry.d_un.d_ptr);
      if (entry.d_tag == DT_VERSYM) versions_ = Relocated(entry.d_un.d_ptr);
    }
  }

  // For the tags up to DT_JMPREL. 0 if the dynamic section has no such entry.
  uintptr_t Value(int tag) const { return values_[tag]; }
  uintptr_t Table(int tag) const { return Relocated(values_[tag]); }

  // Calls `visit(address of the Symbol, is_current)` for each definition. Programs link with the current one today.
  template <typename Visit>
  void ForEachVersion(const char* name, Visit visit) const {
    constexpr uint16_t kOldVersion = 0x8000;
    const uintptr_t symbols = Table(DT_SYMTAB), names = Table(DT_STRTAB);
    if (symbols == 0 || names == 0) return;
    const auto check = [&](uint32_t index) {
      const auto symbol = ItemOf<Symbol>(symbols, index);
      if (symbol.st_shndx == SHN_UNDEF || !memory_->HasStringAt(names + symbol.st_name, name)) return;
      const bool is_old = versions_ != 0 && (ItemOf<uint16_t>(versions_, index) & kOldVersion) != 0;
      visit(symbols + index * sizeof symbol, !is_old);
    };
    if (gnu_hash_ != 0) return WalkGnuChain(name, check);
    WalkSysvChain(name, check);
  }

  // The address of the current version's Symbol, or 0.
  uintptr_t Find(const char* name) const {
    uintptr_t found = 0;
    ForEachVersion(name, [&](uintptr_t symbol, bool is_current) { found = is_current ? symbol : found; });
    return found;
  }

 private:
  // Ends a walk through a table that is corrupt, or is changing under us.
  static constexpr size_t kMaxSteps = 1 << 14;

  template <typename T = uint32_t>
  T ItemOf(uintptr_t table, size_t index) const {
    return memory_->template ValueAt<T>(table + index * sizeof(T));
  }

  // glibc adds the bias in place, unless the section is read-only, as the vDSO's is. musl never does.
  uintptr_t Relocated(uintptr_t address) const {
    return address != 0 && address < load_bias_ ? address + load_bias_ : address;
  }

  template <typename Visit>
  void WalkGnuChain(const char* name, Visit visit) const {
    // A Bloom filter, the buckets and the chains follow.
    struct Header {
      uint32_t bucket_count, first_symbol, filter_words, filter_shift;
    };
    const auto header = ItemOf<Header>(gnu_hash_, 0);
    if (header.bucket_count == 0) return;
    uint32_t hash = 5381;
    for (; *name != '\0'; ++name) hash = hash * 33 + static_cast<unsigned char>(*name);
    const uintptr_t buckets = gnu_hash_ + sizeof header + header.filter_words * sizeof(uintptr_t);
    const uint32_t first = ItemOf(buckets, hash % header.bucket_count);
    for (uint32_t index = first; index != 0 && index - first < kMaxSteps; ++index) {
      visit(index);
      const bool ends_chain = (ItemOf(buckets, header.bucket_count + index - header.first_symbol) & 1) != 0;
      if (ends_chain) break;
    }
  }

  // Few modules have only this older table: two counts, the buckets and the chains.
  template <typename Visit>
  void WalkSysvChain(const char* name, Visit visit) const {
    const uintptr_t table = Table(DT_HASH);
    const uint32_t bucket_count = table == 0 ? 0 : ItemOf(table, 0);
    if (bucket_count == 0) return;
    uint32_t hash = 0;
    for (; *name != '\0'; ++name) {
      hash = (hash << 4) + static_cast<unsigned char>(*name);
      hash = (hash ^ (hash >> 24 & 0xf0)) & 0x0fffffff;
    }
    uint32_t index = ItemOf(table, 2 + hash % bucket_count);
    for (size_t step = 0; index != 0 && step < kMaxSteps; ++step) {
      visit(index);
      index = ItemOf(table, 2 + bucket_count + index);
    }
  }

  const Memory* memory_;
  uintptr_t load_bias_;
  uintptr_t values_[DT_JMPREL + 1] = {};
  uintptr_t gnu_hash_ = 0;
  uintptr_t versions_ = 0;
};

}  // namespace mdtool
