/* Correct program: makes a page-aligned block of its own inaccessible, as for a guard page or a secret. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
void* block;
int main(int argc, char** argv) {
  if (!strcmp(argv[1], "keep")) {
    block = aligned_alloc(4096, 8192);
    mprotect(block, 8192, PROT_NONE);
  }
  if (!strcmp(argv[1], "free")) {
    block = aligned_alloc(4096, 1 << 20);
    mprotect(block, 4096, PROT_NONE);
    free(block);
  }
  /* Not strictly correct: rounds down to the page, as JITs and hook libraries often do. */
  if (!strcmp(argv[1], "round")) {
    block = malloc(1 << 20);
    mprotect((void*)((size_t)block & -4096ul), 4096, PROT_NONE);
  }
  puts("done");
  fflush(stdout);
}
