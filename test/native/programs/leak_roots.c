// Each case allocates one block. With `keep` it leaves the only pointer in one kind of root. With `drop` it does nearly
// the same, but the block is lost. Prints "<case> <size of its block>" for each, and scans.
// usage: leak_roots PLUGIN keep|drop CASE...
#define _GNU_SOURCE
#include <assert.h>
#include <dlfcn.h>
#include <memunreachable/memunreachable.h>
#include <pthread.h>
#include <semaphore.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "wipe_stack.h"

typedef void* volatile* Slot;

static bool keep;
static size_t size;
static void* plugin;

static void* new_block(void) { return calloc(1, size); }

static void* block_if_kept(void) {
  void* block = new_block();
  return keep ? block : NULL;
}

static void hold(Slot slot) { *slot = block_if_kept(); }

static Slot new_root(void) {
  static void* volatile roots[1024];
  static size_t count;
  return &roots[count++];
}

// Another thread only lends a slot, which the main thread fills. So its registers never hold the pointer.
static sem_t ready;
static Slot lent;
static pid_t lender;

static void lend(Slot slot) {
  lent = slot;
  lender = syscall(SYS_gettid);
  sem_post(&ready);
}

_Noreturn static void* lend_for_good(Slot slot) {
  lend(slot);
  for (;;) pause();
}

static pthread_t start(void* (*body)(void*), void* argument) {
  pthread_t thread;
  assert(pthread_create(&thread, NULL, body, argument) == 0);
  sem_wait(&ready);
  return thread;
}

static Slot lent_by(void* (*body)(void*)) { return start(body, NULL), lent; }

static void* run_and_end(void* body) {
  ((void (*)(void))body)();
  lend(NULL);
  return NULL;
}

// A thread allocates from an arena of its own.
static void in_another_arena(void (*body)(void)) { pthread_join(start(run_and_end, body), NULL); }

// Globals and thread-local storage.

static void* volatile initialized = &keep;
static void* volatile zeroed[4096];
static __thread void* volatile own;

static Slot plugin_slot(const char* name) { return ((Slot(*)(void))dlsym(plugin, name))(); }
static void* lend_tls(void* unused) { return lend_for_good(&own); }
static void* lend_library_tls(void* unused) { return lend_for_good(plugin_slot("library_tls")); }

static void data(void) { hold(&initialized); }
static void bss(void) { hold(&zeroed[4095]); }
static void library_data(void) { hold(plugin_slot("library_data")); }
static void library_bss(void) { hold(plugin_slot("library_bss")); }
static void static_tls(void) { hold(&own); }
static void dynamic_tls(void) { hold(plugin_slot("library_tls")); }
static void thread_static_tls(void) { hold(lent_by(lend_tls)); }
static void thread_dynamic_tls(void) { hold(lent_by(lend_library_tls)); }

static void key(void) {
  pthread_key_t key;
  pthread_key_create(&key, NULL);
  pthread_setspecific(key, block_if_kept());
}

// Values of keys past the first 32 are in a block that the descriptor points to.
static void late_key(void) {
  pthread_key_t unused;
  for (int i = 0; i < 40; i++) pthread_key_create(&unused, NULL);
  key();
}

static void* return_block(void* unused) {
  lend(NULL);
  return block_if_kept();
}

// Until a join, the result is only in the descriptor.
static void ended_thread_result(void) {
  start(return_block, NULL);
  while (syscall(SYS_tgkill, getpid(), lender, 0) == 0) usleep(100);
}

// Stacks and registers.

static Slot in_main;

static Slot deep_slot(void) {
  void* volatile area[16384];
  Slot volatile deepest = area;
  return deepest;
}

// Not so deep that glibc gives the page back when the thread ends.
static Slot shallow_slot(void) {
  void* volatile area[256];
  Slot volatile deepest = area;
  return deepest;
}

static void* lend_local(void* unused) {
  void* volatile local = NULL;
  return lend_for_good(&local);
}

static void* lend_dead_slot(void* unused) { return lend_for_good(deep_slot()); }
static void* lend_and_end(void* unused) { return lend(shallow_slot()), NULL; }

static void stack(void) { hold(in_main); }
static void dead_stack(void) { *(keep ? new_root() : deep_slot()) = new_block(); }
static void thread_stack(void) { hold(lent_by(lend_local)); }
static void thread_dead_stack(void) { *lent_by(keep ? lend_local : lend_dead_slot) = new_block(); }

static void ended_thread_stack(void) {
  pthread_join(start(lend_and_end, NULL), NULL);
  *(keep ? new_root() : lent) = new_block();
}

#ifdef __x86_64__
static volatile int parked;

// The thread gets the address inverted, restores it in rax, runs `move`, and sleeps for good.
#define REGISTER_CASE(name, move)                        \
  static void* park_##name(void* inverted) {             \
    lend(NULL);                                          \
    __asm__ volatile("not %%rax; " move                  \
                     "; xor %%eax, %%eax; movl $1, %0\n" \
                     "1: mov %2, %%eax; syscall; jmp 1b" \
                     : "=m"(parked), "+a"(inverted)      \
                     : "i"(SYS_pause));                  \
    return NULL;                                         \
  }                                                      \
  static void name(void) {                               \
    parked = 0;                                          \
    uintptr_t inverted = ~(uintptr_t)block_if_kept();    \
    start(park_##name, (void*)inverted);                 \
    while (!parked) usleep(100);                         \
  }

REGISTER_CASE(saved_register, "mov %%rax, %%r13")
REGISTER_CASE(scratch_register, "mov %%rax, %%r9")
REGISTER_CASE(red_zone, "mov %%rax, -120(%%rsp)")
REGISTER_CASE(sse_register, "movq %%rax, %%xmm9")
REGISTER_CASE(avx_register, "vmovq %%rax, %%xmm9; vperm2f128 $8, %%ymm9, %%ymm9, %%ymm9")
#endif

// The program's own mappings.

static void hold_in_mapping(int sharing, int protection) {
  const size_t length = 3 * getpagesize();
  void** words = mmap(NULL, length, PROT_READ | PROT_WRITE, sharing | MAP_ANONYMOUS, -1, 0);
  hold(&words[length / sizeof *words - 1]);
  assert(mprotect(words, length, protection) == 0);
}

static void mapping(void) { hold_in_mapping(MAP_PRIVATE, PROT_READ | PROT_WRITE); }
static void read_only_mapping(void) { hold_in_mapping(MAP_PRIVATE, PROT_READ); }
static void shared_mapping(void) { hold_in_mapping(MAP_SHARED, PROT_READ | PROT_WRITE); }

// Pointers into a block.

static void interior(void) { *new_root() = (char*)new_block() + (keep ? size / 2 : -1); }
static void last_byte(void) { *new_root() = (char*)new_block() + (keep ? size - 1 : size); }

// The shim makes it a block of one byte.
static void empty_block(void) {
  void* block = malloc(0);
  *new_root() = keep ? block : NULL;
}

// Pointers in a block that is freed, unless it is kept.

static void hold_in_block(size_t holder_size) {
  void** holder = calloc(1, holder_size);
  holder[8] = new_block();
  if (keep) *new_root() = holder;
  if (!keep) free(holder);
}

static void freed(void) { hold_in_block(200); }
static void freed_large(void) { hold_in_block(20000); }
static void freed_mmapped(void) { hold_in_block(4 << 20); }
static void freed_in_arena(void) { in_another_arena(freed); }

// A block's last word is also the first word of glibc's next chunk, to which `top` or a bin points.

enum { ENDS_IN_NEXT_CHUNK = 32 - sizeof(size_t) };

static void before_top(void) {
  for (int i = 0; i < 200; i++) *new_root() = new_block();  // Uses up the free chunks.
  hold(new_root());
}

static void before_bin(void) {
  before_top();
  void* next = malloc(2000);
  *new_root() = malloc(2000);
  free(next);
}

static void before_arena_top(void) { in_another_arena(before_top); }

#define CASE(name) \
  { #name, name, 1000 + __LINE__ }

static const struct {
  const char* name;
  void (*run)(void);
  size_t size;
} cases[] = {
    CASE(data),
    CASE(bss),
    CASE(library_data),
    CASE(library_bss),
    CASE(static_tls),
    CASE(dynamic_tls),
    CASE(thread_static_tls),
    CASE(thread_dynamic_tls),
    CASE(key),
    CASE(late_key),
    CASE(ended_thread_result),
    CASE(stack),
    CASE(dead_stack),
    CASE(thread_stack),
    CASE(thread_dead_stack),
    CASE(ended_thread_stack),
#ifdef __x86_64__
    CASE(saved_register),
    CASE(scratch_register),
    CASE(red_zone),
    CASE(sse_register),
    CASE(avx_register),
#endif
    CASE(mapping),
    CASE(read_only_mapping),
    CASE(shared_mapping),
    CASE(interior),
    CASE(last_byte),
    CASE(freed),
    CASE(freed_large),
    CASE(freed_mmapped),
    CASE(freed_in_arena),
    {"empty_block", empty_block, 1},
    {"before_top", before_top, ENDS_IN_NEXT_CHUNK},
    {"before_bin", before_bin, ENDS_IN_NEXT_CHUNK},
    {"before_arena_top", before_arena_top, ENDS_IN_NEXT_CHUNK},
};

int main(int argc, char** argv) {
  void* volatile local = NULL;
  in_main = &local;
  plugin = dlopen(argv[1], RTLD_NOW);
  assert(plugin != NULL);
  keep = strcmp(argv[2], "keep") == 0;
  sem_init(&ready, 0, 0);
  for (int word = 3; word < argc; word++) {
    size_t i = 0;
    while (strcmp(cases[i].name, argv[word]) != 0) assert(++i < sizeof cases / sizeof *cases);
    size = cases[i].size;
    printf("%s %zu\n", cases[i].name, size);
    cases[i].run();
    wipe_stack();
  }
  return !LogUnreachableMemory(false, 100);
}
