// Has a peak in its first phase, another owner in its second, and frees everything.
#include <stdlib.h>

enum { kMiB = 1 << 20 };

static void* read_input(void) { return malloc(kMiB); }
static void* decode(void) { return malloc(kMiB); }
static void* write_output(void) { return malloc(kMiB / 2); }

int main(void) {
  void* input = read_input();
  void* frames[2];
  for (int i = 0; i < 2; i++) frames[i] = decode();
  for (int i = 0; i < 2; i++) free(frames[i]);
  free(input);
  free(write_output());
  return 0;
}
