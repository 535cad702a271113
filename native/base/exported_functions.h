#pragma once

#include "base/private_vector.h"

namespace mdtool {

using Function = void (*)();

// Every loaded module's definition of a function. dlsym gives only the first, and none from a library that was opened
// with RTLD_LOCAL, as plug-ins are. It takes the loader's lock.
void FindExportedFunctions(const char* name, PrivateVector<Function>& functions);

// Stands for the module that holds a function. Null if none does.
const void* ModuleOf(Function function);

// That module's own definition, or null.
Function ExportOf(const void* module, const char* name);

template <typename Pointer>
bool FindExportOf(const void* module, const char* name, Pointer& pointer) {
  pointer = reinterpret_cast<Pointer>(ExportOf(module, name));
  return pointer != nullptr;
}

}  // namespace mdtool
