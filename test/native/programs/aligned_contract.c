/* Calls that glibc 2.36 answers one way. */
#include <errno.h>
#include <malloc.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
int main(void) {
  volatile size_t odd = 24, zero = 0, huge = SIZE_MAX / 2;
  void* p = aligned_alloc(odd, 48);
  printf("aligned_alloc(24, 48): %s\n", p ? "block" : "NULL");
  free(p);
  p = aligned_alloc(zero, 48);
  printf("aligned_alloc(0, 48): %s\n", p ? "block" : "NULL");
  free(p);
  errno = 0;
  int r = posix_memalign(&p, 128, huge);
  printf("posix_memalign, no memory: returns %d, errno %d\n", r, errno);
  p = malloc(100);
  uintptr_t was = (uintptr_t)p;
  p = realloc(p, malloc_usable_size(p));
  printf("realloc to the usable size: %s\n", (uintptr_t)p == was ? "stays" : "moves");
  free(p);
}
