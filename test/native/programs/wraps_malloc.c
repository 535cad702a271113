// The program's own malloc only hands on to libc's: by its other name, or with -DBY_LOOKUP through the loader.
#define _GNU_SOURCE
#include <dlfcn.h>
#include <stddef.h>
#include <unistd.h>

#ifdef BY_LOOKUP
#define NEXT(name, type) ((type)dlsym(RTLD_NEXT, #name))
#else
#define NEXT(name, type) __libc_##name
void* __libc_malloc(size_t);
void __libc_free(void*);
#endif

void* malloc(size_t size) {
  if (write(1, "m", 1) != 1) return NULL;
  return NEXT(malloc, void* (*)(size_t))(size);
}

void free(void* block) { NEXT(free, void (*)(void*))(block); }

int main(void) {
  volatile char* block = malloc(8);
  block[8] = 1;
  free((void*)block);
}
