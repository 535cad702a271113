// usage: crashes WAY     Dies in the way that is named, in a function whose name begins with `fault`.
#define _GNU_SOURCE
#include <assert.h>
#include <malloc.h>
#include <pthread.h>
#include <setjmp.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <threads.h>
#include <unistd.h>

static int* volatile null;
static void* volatile sink;
static pthread_barrier_t together;
static sigjmp_buf recovery;

static void* fault_null(void* unused) {
  null[4] = 1;
  return unused;
}

static void* fault_deep(void* allocates) {
  volatile char frame[512];
  frame[0] = 1;
  if (allocates) free(malloc(8));
  fault_deep(allocates);
  return (void*)(long)frame[0];
}

static void* fault_together(void* unused) {
  pthread_barrier_wait(&together);
  null[4] = 1;
  return unused;
}

static void hear(int signal) {}

static void fault_jump(void* target) { ((void (*)(void))target)(); }
static void fault_assert(void) { assert(null != NULL); }
static void fault_protected(char* block) { block[24] = 1; }

// Breaks the size of the allocator's own chunk, which lies before all that the shim adds.
static void fault_allocator(void) {
  char* block = malloc(2000);
  ((size_t*)(block - 16))[-1] = 0x11;
  free(block);
}

static void recover(int signal) { siglongjmp(recovery, signal); }

// As Rust does for a stack overflow. Beside the kernel's two frames, the signal stack has little room.
static char* signal_stack_top;
static size_t delivery_bytes;
static void measure(int signal) { delivery_bytes = signal_stack_top - (char*)__builtin_frame_address(0); }
static void fault_abort(int signal) { abort(); }

static void abort_on_small_stack(void) {
  enum { BYTES = 1 << 17, GUARD_BYTES = 1 << 16, SPARE_BYTES = 1400 };
  char* memory = mmap(NULL, GUARD_BYTES + BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  mprotect(memory, GUARD_BYTES, PROT_NONE);
  stack_t stack = {.ss_sp = memory + GUARD_BYTES, .ss_size = BYTES};
  signal_stack_top = memory + GUARD_BYTES + BYTES;
  sigaltstack(&stack, NULL);
  sigaction(SIGUSR1, &(struct sigaction){.sa_handler = measure, .sa_flags = SA_ONSTACK}, NULL);
  raise(SIGUSR1);
  stack.ss_size = 2 * delivery_bytes + SPARE_BYTES;
  sigaltstack(&stack, NULL);
  sigaction(SIGSEGV, &(struct sigaction){.sa_handler = fault_abort, .sa_flags = SA_ONSTACK}, NULL);
  fault_null(NULL);
}

static void pass_on(int number) {
  signal(number, SIG_DFL);
  raise(number);
}

static void in_threads(int count, void* (*work)(void*), void* argument) {
  pthread_t thread;
  while (count-- > 0) pthread_create(&thread, NULL, work, argument);
  pthread_join(thread, NULL);
}

#define WAY(name) (strcmp(argv[argc - 1], name) == 0)

int main(int argc, char** argv) {
  if (WAY("null")) fault_null(NULL);
  if (WAY("deep")) fault_deep(NULL);
  if (WAY("deep-thread")) in_threads(1, fault_deep, NULL);
  if (WAY("deep-c11")) {
    thrd_t thread;
    thrd_create(&thread, (thrd_start_t)fault_deep, NULL);
    thrd_join(thread, NULL);
  }
  if (WAY("deep-malloc")) in_threads(1, fault_deep, argv);
  if (WAY("jump")) fault_jump((void*)0x12340);
  if (WAY("jump-null")) fault_jump(NULL);
  if (WAY("assert")) fault_assert();
  if (WAY("assert-heard")) {
    signal(SIGABRT, hear);
    raise(SIGABRT);
    fault_assert();
  }
  if (WAY("allocator")) fault_allocator();
  if (WAY("protected")) {
    mprotect(sink = memalign(1 << 16, 1 << 16), 1 << 16, PROT_READ);
    fault_protected(sink);
  }
  if (WAY("together")) {
    pthread_barrier_init(&together, NULL, 4);
    in_threads(4, fault_together, NULL);
  }
  if (WAY("blocked")) {
    sigset_t all, seen;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, NULL);
    pthread_sigmask(SIG_BLOCK, NULL, &seen);
    stack_t stack;
    sigaltstack(NULL, &stack);
    if (sigismember(&seen, SIGSEGV) && stack.ss_flags == SS_DISABLE) in_threads(1, fault_null, NULL);
  }
  if (WAY("passed-on")) {
    signal(SIGSEGV, pass_on);
    fault_null(NULL);
  }
  if (WAY("handled")) {
    signal(SIGSEGV, recover);
    for (volatile int round = 0; round < 1000; round++) {
      if (sigsetjmp(recovery, 1) == 0) fault_null(NULL);
    }
  }
  if (WAY("small-stack")) abort_on_small_stack();
  if (WAY("bus")) raise(SIGBUS);
  if (WAY("ill")) raise(SIGILL);
  if (WAY("fpe")) raise(SIGFPE);
  return 0;
}
