// Threads end, each with the only pointer to a block in one place. Prints "<place> <size of its block>" for each.
// usage: ended_threads PLUGIN joined|detached|unjoined STACK exit|scan|wait
//   STACK   guarded, unguarded, supplied (by the program), or marked (with a guard as glibc makes it from 2.42)
//   scan    calls libmemunreachable
//   wait    prints "ready", and waits for standard input to end
#define _GNU_SOURCE
#include <assert.h>
#include <dlfcn.h>
#include <memunreachable/memunreachable.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "wipe_stack.h"

#pragma weak LogUnreachableMemory

extern char __libc_single_threaded __attribute__((weak));

enum Place { LOCAL, ARGUMENT, RESULT, STATIC_TLS, DYNAMIC_TLS, LATE_KEY, PLACE_COUNT };
static const char* const names[] = {"local", "argument", "result", "static_tls", "dynamic_tls", "late_key"};
enum { STACK_BYTES = 256 << 10, GUARD_INSTALL = 102 };

static const char* ending;
static const char* stack_kind;
static void** (*library_tls)(void);
static __thread void* volatile own;
static pthread_key_t late_key;
static pthread_barrier_t all_started;
static pid_t tids[PLACE_COUNT];

static bool is(const char* word, const char* other) { return strcmp(word, other) == 0; }

// These are also the usable sizes of 64-bit glibc.
static size_t size_of(enum Place place) { return 1000 + 16 * place; }

static void* new_block(enum Place place) { return calloc(1, size_of(place)); }

// No thread ends before the last has started, so each has a stack of its own.
static void begin(enum Place place) {
  tids[place] = syscall(SYS_gettid);
  pthread_barrier_wait(&all_started);
}

// Deeper than the calls that end a thread, and not so deep that glibc gives the page back.
static void lose_in_local(void) {
  void* volatile area[6000 / sizeof(void*)];
  area[0] = new_block(LOCAL);
}

static void* take_argument(void* block) { return begin(ARGUMENT), NULL; }

static void* fill_place(void* number) {
  const enum Place place = (uintptr_t)number;
  begin(place);
  if (place == LOCAL) lose_in_local();
  if (place == STATIC_TLS) own = new_block(place);
  if (place == DYNAMIC_TLS) *library_tls() = new_block(place);
  if (place == LATE_KEY) pthread_setspecific(late_key, new_block(place));
  return place == RESULT ? new_block(place) : NULL;
}

static void mark_guard(pthread_t thread) {
  pthread_attr_t attributes;
  void* lowest;
  size_t size;
  assert(pthread_getattr_np(thread, &attributes) == 0 && pthread_attr_getstack(&attributes, &lowest, &size) == 0);
  pthread_attr_destroy(&attributes);
  if (madvise(lowest, getpagesize(), GUARD_INSTALL) != 0) puts("no guard marks");
}

static pthread_t start(enum Place place) {
  pthread_attr_t attributes;
  pthread_attr_init(&attributes);
  pthread_attr_setstacksize(&attributes, STACK_BYTES);
  if (!is(stack_kind, "guarded")) pthread_attr_setguardsize(&attributes, 0);
  if (is(stack_kind, "supplied")) {
    void* stack = mmap(NULL, STACK_BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    pthread_attr_setstack(&attributes, stack, STACK_BYTES);
  }
  pthread_t thread;
  void* argument = place == ARGUMENT ? new_block(place) : (void*)(uintptr_t)place;
  assert(pthread_create(&thread, &attributes, place == ARGUMENT ? take_argument : fill_place, argument) == 0);
  if (is(stack_kind, "marked")) mark_guard(thread);
  if (is(ending, "detached")) pthread_detach(thread);
  return thread;
}

static void run_threads(void) {
  pthread_t threads[PLACE_COUNT];
  pthread_barrier_init(&all_started, NULL, PLACE_COUNT + 1);
  for (enum Place place = 0; place < PLACE_COUNT; place++) threads[place] = start(place);
  pthread_barrier_wait(&all_started);
  for (enum Place place = 0; place < PLACE_COUNT; place++) {
    printf("%s %zu\n", names[place], size_of(place));
    if (is(ending, "joined")) pthread_join(threads[place], NULL);
    while (syscall(SYS_tgkill, getpid(), tids[place], 0) == 0) usleep(100);
  }
}

// Some builds of malloc leave a chunk's address in one, and that is also the last word of the block before it.
static void wipe_vector_registers(void) {
#if defined(__x86_64__)
  __asm__ volatile(".irp n,0,1,2,3,4,5,6,7,8,9,10,11,12,13,14,15\npxor %xmm\\n,%xmm\\n\n.endr");
#endif
}

int main(int argc, char** argv) {
  assert(argc == 5);
  library_tls = (void** (*)(void))dlsym(dlopen(argv[1], RTLD_NOW), "library_tls");
  ending = argv[2];
  stack_kind = argv[3];
  // Keys past the first 32 need a table that glibc allocates.
  for (int i = 0; i < 40; i++) pthread_key_create(&late_key, NULL);
  run_threads();
  // qemu has no ptrace, and threads of its own. glibc never sets this again, though it is true once more.
  if (getenv("IS_EMULATED") != NULL) __libc_single_threaded = 1;
  wipe_vector_registers();
  wipe_stack();
  if (is(argv[4], "scan")) return !LogUnreachableMemory(false, 100);
  if (is(argv[4], "wait")) {
    puts("ready");
    fflush(stdout);
    while (getchar() != EOF) continue;
  }
  return 0;
}
