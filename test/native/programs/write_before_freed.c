/* Writes just before a block that has been freed: into its front guard, while it is held back. */
#include <stdlib.h>
int main(int argc, char** argv) {
  char* volatile p = malloc(64);
  free(p);
  p[atoi(argv[1])] = 1;
}
