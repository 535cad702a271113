// Asks for three heap dumps of a growing heap, and for a fourth that equals the third.
#include <signal.h>
#include <stdlib.h>

void* volatile kept[3];

int main(void) {
  for (int round = 0; round < 4; round++) {
    if (round < 3) kept[round] = malloc(1000);
    raise(SIGRTMAX - 17);
    free(malloc(1));
  }
}
