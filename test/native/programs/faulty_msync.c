// Preloaded into the scanner, it crashes the search for roots, which is the only caller of msync.
#include <stddef.h>

int msync(void* address, size_t size, int flags) {
  int* volatile nowhere = NULL;
  return *nowhere;
}
