// Finds exported symbols in the loader's own tables. dlsym would not do: it takes a lock, translates its error message,
// and leaves that for the program's dlerror.
#pragma once

#include <link.h>

#include "base/private_vector.h"

namespace mdtool {

using Function = void (*)();

// No other module exports it.
constexpr char kGlibcSymbol[] = "gnu_get_libc_version";

struct Definition {
  const link_map* module;
  const ElfW(Sym) * symbol;

  // Null where there is no definition.
  Function function() const;

  // For one that is there.
  bool Contains(uintptr_t pc) const { return pc - reinterpret_cast<uintptr_t>(function()) < symbol->st_size; }

  template <typename Pointer>
  void AssignTo(Pointer& pointer) const {
    pointer = reinterpret_cast<Pointer>(function());
  }
};

// These take no lock. So call them before there is a second thread, or for a symbol of a module that is never unloaded.
Definition FirstDefinition(const char* name);
// The one that this library's own hides.
Definition NextDefinition(const char* name);
Definition DefinitionIn(const link_map* module, const char* name);
// The library or program that this code is part of.
const link_map* OwnModule();

const link_map* LibcModule();

// A program may define a function that has the name of one of libc's, such as `clone`, and means something else by it.
// This makes this library's own calls go to libc, also past its own interposers. Only the allocator stays the
// program's.
void BindOwnCallsToLibc();

// Every version of a symbol in one module, also those that only old programs are linked with.
void FindAllVersions(const link_map* module, const char* name, PrivateVector<const ElfW(Sym) *>& symbols);

// Every loaded module's definition of a function, also in a library that was opened with RTLD_LOCAL, as plug-ins are.
// It takes the loader's lock.
void FindExportedFunctions(const char* name, PrivateVector<Function>& functions);

// For a module that dl_iterate_phdr is visiting. Null if it has no such definition.
Function FindInModule(const dl_phdr_info& module, const char* name);

}  // namespace mdtool
