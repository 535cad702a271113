#pragma once

namespace mdtool {

// Looks for the process's own demangler. Without one, names stay mangled.
void InitDemangler();

// A symbol's printable, demangled name, valid for ever. May call malloc.
const char* DisplayName(const char* symbol);

}  // namespace mdtool
