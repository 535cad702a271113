// usage: allocator_contract CHECK      It aborts where the allocator breaks a promise, and frees all that it takes.
#define _GNU_SOURCE
#include <assert.h>
#include <errno.h>
#include <malloc.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static volatile size_t too_much = SIZE_MAX - 8;

static size_t run_of(const void* start, size_t size, int value) {
  size_t length = 0;
  while (length < size && ((const unsigned char*)start)[length] == value) length++;
  return length;
}

static void use(void* block, size_t alignment, size_t size) {
  assert(block != NULL && (uintptr_t)block % alignment == 0 && malloc_usable_size(block) >= size);
  memset(block, 1, malloc_usable_size(block));
  block = realloc(block, size + 100);
  assert(run_of(block, size, 1) == size);
  free(block);
}

static void calls(void) {
  const size_t page = getpagesize();
  void* block = NULL;
  errno = 77;
  use(malloc(0), 16, 0);
  use(realloc(NULL, 9), 16, 9);
  use(reallocarray(NULL, 3, 5), 16, 15);
  use(valloc(10), page, 10);
  use(pvalloc(10), page, page);
  use(memalign(48, 10), 64, 10);
  for (size_t alignment = 8; alignment <= 1 << 20; alignment *= 4) {
    use(aligned_alloc(alignment, alignment), alignment, alignment);
    assert(posix_memalign(&block, alignment, 33) == 0);
    use(block, alignment, 33);
  }
  block = calloc(300, 3);
  assert(run_of(block, 900, 0) == 900);
  assert(realloc(block, 0) == NULL);
  free(NULL);
  assert(malloc_usable_size(NULL) == 0 && errno == 77);

  assert(posix_memalign(&block, 24, 8) == EINVAL && posix_memalign(&block, 64, too_much) == ENOMEM);
  assert(malloc(too_much) == NULL && errno == ENOMEM);
  assert(calloc(too_much, 2) == NULL && pvalloc(too_much) == NULL && reallocarray(NULL, too_much, 2) == NULL);
  block = strdup("kept");
  assert(realloc(block, too_much) == NULL && strcmp(block, "kept") == 0);
  free(block);
}

static void growth(void) {
  enum { STEP = 100, STEPS = 50000 };
  char* block = NULL;
  for (size_t i = 0; i < STEPS; i++) memset((block = realloc(block, (i + 1) * STEP)) + i * STEP, (int)(i % 251), STEP);
  for (size_t i = 0; i < STEPS; i++) assert(run_of(block + i * STEP, STEP, (int)(i % 251)) == STEP);
  free(block);
}

// Prints how many bytes are filled in a new block, in the part that realloc adds, and in a freed block.
static void fills(void) {
  char* block = malloc(100);
  const size_t fresh = run_of(block, 100, 0xeb);
  memset(block, 0, 100);
  block = realloc(block, 300);
  const size_t added = run_of(block + 100, 200, 0xeb);
  memset(block, 0, 300);
  free(block);
  // glibc writes its links over the start of what it gets back, but the shim's header lies there.
  const size_t freed = run_of(block, 300, 0xef);
  printf("%zu %zu %zu", fresh, added, freed);
}

static void usable(void) {
  void* block = malloc(10);
  printf("%zu", malloc_usable_size(block));
  free(block);
}

static void huge(void) {
  const size_t size = (size_t)5 << (sizeof(size_t) == 8 ? 29 : 27);
  char* block = malloc(size);
  block[size] = 0;
  printf("%zu", size);
}

int main(int argc, char** argv) {
#define CHECK(name) \
  if (strcmp(argv[argc - 1], #name) == 0) return name(), 0;
  CHECK(calls)
  CHECK(growth)
  CHECK(fills)
  CHECK(usable)
  CHECK(huge)
  return 2;
}
