// Fills a heap of glibc 2.32 to 2.41 on x86-64, loses three blocks, and rewrites the heap as another release would have
// left it. It then prints "ready", and waits for standard input to end. malloc cannot be used any more by then.
// usage: imitates_release MINOR [REMAPS [STATE]]
//   MINOR   28 for 2.28, and so on
//   REMAPS  how often a mapped block was resized
//   STATE   paged-cache, lookalike, many-lookalikes, perfect-lookalikes, all-unmapped, lost-header or broken-cache
#define _GNU_SOURCE
#include <link.h>
#include <malloc.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "wipe_stack.h"

enum { BINS = 64, CACHE_CAPACITY = 7, FAST_BINS = 10, ARENA_BINS = 127, HEADER = 16, PAGE = 4096, LARGE = 1 << 20 };
// Places in the arena, in words.
enum { FIRST_FAST_BIN = 2, TOP = 12, FIRST_BIN = 14, ARENA_WORDS = 275, TOP_WITHOUT_FAST_BINS = 1 };

struct cache {
  uint16_t counts[BINS];
  uintptr_t heads[BINS];
};

static int minor;
static const char* state = "";
static void* volatile kept[4];
static uintptr_t* arena;
static uintptr_t* mapped_bytes;
static struct cache** cache_variable;

static int is(const char* name) { return strcmp(state, name) == 0; }

static uintptr_t* find_word(uintptr_t* from, uintptr_t value) {
  while (*from != value) from++;
  return from;
}

static int find_cache_variable(struct dl_phdr_info* module, size_t size, void* cache) {
  if (strstr(module->dlpi_name, "/libc.so") == NULL) return 0;
  cache_variable = (struct cache**)find_word(module->dlpi_tls_data, (uintptr_t)cache);
  return 1;
}

// The cache is the first block of the heap, and a large block that is freed points to the arena's first bin.
static void find_allocator(void) {
  char* heap = sbrk(0);
  uintptr_t* volatile probe = malloc(2000);
  kept[0] = malloc(24);
  free(probe);
  arena = (uintptr_t*)(probe[0] + HEADER) - FIRST_BIN;
  mapped_bytes = find_word(arena - 400, (uintptr_t)heap) - 2;
  dl_iterate_phdr(find_cache_variable, heap + HEADER);
}

// Each freed block points to a lost one, which it would hide if it were taken for live, or be a leak itself.
static void fill_heap(void) {
  void* lost[] = {calloc(1, 3000), calloc(1, 5000), calloc(1, is("all-unmapped") ? 9000 : LARGE)};
  if (!is("all-unmapped")) kept[1] = malloc(2 * LARGE);
  void** freed[30];
  for (int i = 0; i < 30; i++) freed[i] = calloc(1, i < 20 ? 40 : 1000), freed[i][3] = lost[i % 3];
  kept[2] = calloc(1, 3000);
  for (int i = 0; i < 30; i++) free(freed[i]);
  if (minor < 43 || is("all-unmapped")) return;
  ((size_t*)lost[2])[-1] -= HEADER;
  ((size_t*)kept[1])[-1] -= HEADER;
}

static void unmask_list(uintptr_t link, size_t link_to_block) {
  while (link != 0) {
    uintptr_t* block = (uintptr_t*)(link + link_to_block);
    link = *block ^= (uintptr_t)block >> 12;
  }
}

static void unmask_links(void) {
  for (int bin = 0; bin < BINS; bin++) unmask_list((*cache_variable)->heads[bin], 0);
  for (int bin = 0; bin < FAST_BINS; bin++) unmask_list(arena[FIRST_FAST_BIN + bin], HEADER);
}

static size_t cache_bins(void) { return minor >= 42 ? 76 : BINS; }
static size_t count_bytes(void) { return minor < 30 ? 1 : 2; }

// The old cache stays, as an empty block of the program's.
static void move_cache(char* cache) {
  struct cache* old = kept[3] = *cache_variable;
  for (size_t bin = 0; bin < cache_bins(); bin++) {
    const uint16_t entries = bin < BINS ? old->counts[bin] : 0;
    const uint16_t count = minor >= 42 ? CACHE_CAPACITY - entries : entries;
    memcpy(cache + bin * count_bytes(), &count, count_bytes());
  }
  memcpy(cache + cache_bins() * count_bytes(), old->heads, sizeof old->heads);
  if (is("broken-cache")) cache[count_bytes()] ^= 1;
  memset(old, 0, sizeof *old);
  *cache_variable = (struct cache*)cache;
}

// The first and last chunk of each bin point to the bin, which moves.
static void remove_fast_bins(void) {
  const size_t shift = TOP - TOP_WITHOUT_FAST_BINS;
  for (int index = 0; index < ARENA_BINS; index++) {
    uintptr_t* bin = arena + FIRST_BIN + 2 * index - 2;
    uintptr_t *first = (uintptr_t*)bin[2], *last = (uintptr_t*)bin[3];
    first[3] = last[2] = (uintptr_t)(bin - shift);
  }
  memmove(arena + TOP_WITHOUT_FAST_BINS, arena + TOP, (ARENA_WORDS - TOP) * sizeof *arena);
  memset(arena + ARENA_WORDS - shift, 0, shift * sizeof *arena);
}

static void* allocate_cache(void) {
  if (!is("paged-cache")) return calloc(cache_bins(), count_bytes() + sizeof(void*));
  // As malloc maps a small block under a threshold of 0.
  size_t* page = mmap(NULL, PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  page[1] = (PAGE - (minor >= 43 ? HEADER : 0)) | 2;
  *mapped_bytes += PAGE;
  ((int*)mapped_bytes)[-5]++;
  return page + 2;
}

static void imitate(size_t remaps) {
  find_allocator();
  if (minor >= 43) mallopt(M_MXFAST, 0);
  void* cache = allocate_cache();
  fill_heap();
  if (minor < 32) unmask_links();
  move_cache(cache);
  if (minor >= 43) remove_fast_bins();
  mapped_bytes[0] += remaps * HEADER;
  mapped_bytes[1] += remaps * HEADER;
  if (is("lost-header")) ((size_t*)kept[1])[-1] = 0;
  // As in a JVM's heap, and of the size that the true ones have.
  if (is("many-lookalikes") || is("perfect-lookalikes")) {
    size_t* own = mmap(NULL, 8 * LARGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    for (int at = 1; at < 7; at += 2) {
      size_t* header = own + at * LARGE / sizeof *own;
      header[1] = ((size_t*)kept[1])[-1];
      if (is("perfect-lookalikes")) own[at] = (size_t)(header + 2);
    }
  }
  if (is("lookalike")) {
    size_t* own = mmap(NULL, 3 * PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    own[1] = (3 * PAGE - HEADER) | 2;
  }
}

int main(int argc, char** argv) {
  if (argc < 2) return 2;
  minor = atoi(argv[1]);
  if (argc > 3) state = argv[3];
  imitate(argc > 2 ? atoi(argv[2]) : 0);
  wipe_stack();
  write(STDOUT_FILENO, "ready\n", 6);
  for (char byte; read(STDIN_FILENO, &byte, 1) > 0;) continue;
  _exit(0);
}
