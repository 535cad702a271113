// The C++ type of an object whose first word is a vtable pointer, by the Itanium ABI's run-time type information.
#pragma once

#include <unordered_map>

#include "scanner/target.h"

namespace mdtool {

class TypeNames {
 public:
  TypeNames(const Target& target, const Mappings& mappings) : target_(target), mappings_(mappings) {}

  // Demangled. Null if the word is no vtable pointer.
  const char* OfFirstWord(uintptr_t word);

 private:
  bool IsInModule(uintptr_t address) const;
  uintptr_t TypeInfoOf(uintptr_t vtable) const;
  std::string MangledName(uintptr_t type_info) const;
  std::string Resolve(uintptr_t vtable) const;

  const Target& target_;
  const Mappings& mappings_;
  std::unordered_map<uintptr_t, std::string> names_;
};

}  // namespace mdtool
