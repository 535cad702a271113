// An allocator that cannot list its blocks.
#include <stddef.h>
#include <string.h>

static _Alignas(16) char heap[16 << 20];
static size_t used;

void* malloc(size_t size) {
  used += (size + 15) & ~(size_t)15;
  return heap + sizeof heap - used;
}

void* calloc(size_t count, size_t size) { return malloc(count * size); }

void* realloc(void* block, size_t size) {
  void* moved = malloc(size);
  const size_t rest = heap + sizeof heap - (char*)block;
  return block == NULL ? moved : memmove(moved, block, size < rest ? size : rest);
}

void free(void* block) { (void)block; }
