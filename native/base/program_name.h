// The name that a process goes by in its own log.
#pragma once

#include <sys/auxv.h>

#include <cstring>

namespace mdtool {

inline const char* BaseName(const char* path) {
  const char* slash = strrchr(path, '/');
  return slash == nullptr ? path : slash + 1;
}

// A parent can pass a title for argv[0], with arguments or a URL in it. The file that was executed then gives the name.
inline const char* NameOfProgram(const char* invocation_name) {
  const auto* file = reinterpret_cast<const char*>(getauxval(AT_EXECFN));
  return BaseName(file != nullptr && strpbrk(invocation_name, " =:") != nullptr ? file : invocation_name);
}

}  // namespace mdtool
