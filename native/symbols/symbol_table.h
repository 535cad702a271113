// Function names, from a module's file. It takes no lock: threads that race do the work twice.
#pragma once

#include "unwind/modules.h"

namespace mdtool {

// The demangled, printable name of the function around an ELF address, valid for ever, or null.
const char* FunctionAt(Module& module, uintptr_t address, uintptr_t& offset);

// Whether it defines a function with such a mangled name.
bool HasFunction(Module& module, bool (*matches)(const char* symbol));

// The ELF address of the function with this mangled name, or 0.
uintptr_t AddressOfFunction(Module& module, const char* symbol);

// Gives the ELF address, the size and the mangled name of each global variable. They are read from `better_file`,
// such as a separate debug file, unless that is null.
using VariableCallback = void (*)(uintptr_t address, size_t size, const char* symbol, void* argument);
void ListVariables(const Module& module, const char* better_file, VariableCallback callback, void* argument);

}  // namespace mdtool
