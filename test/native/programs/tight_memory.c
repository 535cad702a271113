// Large blocks and tight limits, chosen by argv[1].
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

enum { kMiB = 1 << 20 };

static void leave_room_for(size_t bytes) {
  size_t pages = 0;
  FILE* status = fopen("/proc/self/statm", "r");
  if (fscanf(status, "%zu", &pages) != 1) abort();
  fclose(status);
  const struct rlimit limit = {pages * getpagesize() + bytes, pages * getpagesize() + bytes};
  setrlimit(RLIMIT_AS, &limit);
}

int main(int argc, char** argv) {
  if (strcmp(argv[1], "held") == 0) {
    leave_room_for(40 * kMiB);
    for (int round = 0; round < 20; ++round) {
      char* volatile block = malloc(24 * kMiB);
      if (block == NULL) return 1;
      free(block);
    }
  }
  if (strcmp(argv[1], "grow") == 0) {
    leave_room_for(60 * kMiB);
    char* grown = realloc(memset(malloc(40 * kMiB), 7, 40 * kMiB), 44 * kMiB);
    if (grown == NULL || grown[40 * kMiB - 1] != 7) return 1;
    free(grown);
  }
  if (strcmp(argv[1], "write") == 0) {
    char* volatile small = malloc(24);
    char* volatile block = malloc(8 * kMiB);
    free(small);
    free(block);
    block[atoi(argv[2])] = 1;
    for (int round = 0; round < 10; ++round) free(block = malloc(16 * kMiB));
    small[0] = 1;
  }
  if (strcmp(argv[1], "overflows") == 0) {
    static char* blocks[200];
    for (int index = 0; index < 200; ++index) (blocks[index] = malloc(10))[10] = 1;
    setrlimit(RLIMIT_AS, &(struct rlimit){0, 0});
  }
  return 0;
}
