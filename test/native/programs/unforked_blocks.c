// usage: unforked_blocks [exec]     Keeps the pages of its blocks from its child, as RDMA libraries do.
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

enum { BLOCKS = 3, BYTES = 1 << 20 };

static void* kept[BLOCKS];

int main(int count, char** words) {
  const uintptr_t page = getpagesize();
  for (int i = 0; i < BLOCKS; i++) {
    const uintptr_t start = (uintptr_t)(kept[i] = malloc(BYTES));
    const uintptr_t from = (i == 0 ? start + page : start) & -page, to = i == 1 ? start + page : start + BYTES;
    if (madvise((void*)from, to - from, MADV_DONTFORK) != 0) return 2;
  }
  if (fork() == 0) {
    if (count > 1) execl("/proc/self/exe/none", "none", NULL);
    _exit(0);
  }
  int status = 0;
  wait(&status);
  printf("status %d\n", status);
}
