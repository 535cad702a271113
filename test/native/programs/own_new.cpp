// An operator new that takes blocks of up to POOLED bytes from a pool, and the others from malloc.
#include <cstdlib>

alignas(16) static char pool[1 << 20];
static size_t used;

void* operator new(size_t size) { return size > POOLED ? malloc(size) : pool + (used += (size + 15) / 16 * 16); }

void operator delete(void* block) noexcept {
  if (block < pool || block >= pool + sizeof pool) free(block);
}
void operator delete(void* block, size_t) noexcept { operator delete(block); }

int main() { delete new int; }
