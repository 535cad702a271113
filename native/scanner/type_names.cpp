#include "scanner/type_names.h"

#include <cxxabi.h>

#include <algorithm>
#include <cstdlib>

namespace mdtool {

const char* TypeNames::OfFirstWord(uintptr_t word) {
  if (!IsInModule(word)) return nullptr;
  const auto [entry, is_new] = names_.try_emplace(word);
  if (is_new) entry->second = Resolve(word);
  return entry->second.empty() ? nullptr : entry->second.c_str();
}

bool TypeNames::IsInModule(uintptr_t address) const {
  const Mapping* mapping = address % sizeof address == 0 ? mappings_.Find(address) : nullptr;
  return mapping != nullptr && mapping->has_file && mapping->is_readable && !mapping->is_shared;
}

// Before a vtable's functions stand the offset to the whole object, which is 0 at a block's start, and its type_info.
uintptr_t TypeNames::TypeInfoOf(uintptr_t vtable) const {
  struct Prefix {
    uintptr_t offset_to_top, type_info;
  };
  const auto prefix = IsInModule(vtable) ? target_.ValueAt<Prefix>(vtable - sizeof(Prefix)) : Prefix{};
  return prefix.offset_to_top == 0 && IsInModule(prefix.type_info) ? prefix.type_info : 0;
}

std::string TypeNames::MangledName(uintptr_t type_info) const {
  return type_info == 0 ? "" : target_.StringAt(target_.ValueAt<uintptr_t>(type_info + sizeof type_info));
}

std::string TypeNames::Resolve(uintptr_t vtable) const {
  const uintptr_t type_info = TypeInfoOf(vtable);
  // A true type_info is itself an object of one of the ABI's classes.
  if (MangledName(TypeInfoOf(target_.ValueAt<uintptr_t>(type_info))).rfind("N10__cxxabiv1", 0) != 0) return "";
  std::string name = MangledName(type_info);
  // g++ stars a type that is local to its file.
  if (name[0] == '*') name.erase(0, 1);
  if (std::any_of(name.begin(), name.end(), [](unsigned char c) { return c <= ' ' || c == 0x7f; })) return "";
  int status = 0;
  char* demangled = abi::__cxa_demangle(name.c_str(), nullptr, nullptr, &status);
  if (demangled != nullptr) name = demangled;
  free(demangled);
  return name;
}

}  // namespace mdtool
