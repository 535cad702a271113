// Prints the range that counts as malloc's code in a libc with these symbols.
// usage: allocator_code [NAME ADDRESS]...
#include <cstdio>
#include <cstdlib>
#include <cstring>

#include "unreachable/glibc/heap.h"

int main(int argc, char** argv) {
  const mdtool::AddressRange code = mdtool::glibc::AllocatorCode([&](const char* name) -> uintptr_t {
    for (int i = 1; i + 1 < argc; i += 2) {
      if (strcmp(argv[i], name) == 0) return strtoul(argv[i + 1], nullptr, 10);
    }
    return 0;
  });
  return printf("%zu %zu", code.begin, code.end) < 0;
}
