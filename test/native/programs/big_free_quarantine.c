/* Correct program: takes and returns a 16 MiB buffer 120 times, touching one page of it. */
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>
int main(int argc, char** argv) {
  size_t mib = argc > 1 ? atol(argv[1]) : 16;
  for (int round = 0; round < 120; round++) {
    char* volatile buffer = malloc(mib << 20);
    if (!buffer) {
      printf("malloc failed in round %d\n", round);
      return 1;
    }
    buffer[0] = 1;
    free(buffer);
  }
  struct rusage use;
  getrusage(RUSAGE_SELF, &use);
  printf("peak RSS %ld MiB\n", use.ru_maxrss >> 10);
}
