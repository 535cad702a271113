#include "symbols/demangle.h"

#include <cstdlib>

#include "base/exported_functions.h"
#include "base/own_stack.h"
#include "base/scoped_errno.h"
#include "symbols/printable.h"

namespace mdtool {
namespace {

char* (*demangle)(const char* name, char* buffer, size_t* length, int* status);

// The demangler takes tens of bytes of stack for each character, more than a small thread has, so it gets its own.
constexpr size_t kStackBytes = 1 << 20;

// From malloc, or null.
char* Demangled(const char* symbol) {
  // Without the test, a C function named `f` would become `float`.
  if (demangle == nullptr || strncmp(symbol, "_Z", 2) != 0) return nullptr;
  char* result = nullptr;
  int status = 0;
  CallOnNewStack([&] { result = demangle(symbol, nullptr, nullptr, &status); }, kStackBytes);
  return result;
}

}  // namespace

void InitDemangler() { FirstDefinition("__cxa_demangle").AssignTo(demangle); }

const char* DisplayName(const char* symbol) {
  ScopedErrnoRestore keep_errno;
  char* demangled = Demangled(symbol);
  const char* name = PrintableCopy(demangled != nullptr ? demangled : symbol);
  free(demangled);
  return name;
}

}  // namespace mdtool
