// Overflows one block, loses another, and then ends in the way that argv[1] names.
#define _GNU_SOURCE
#include <pthread.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <unistd.h>

#include "wipe_stack.h"

void malloc_disable(void) __attribute__((weak));

static char* volatile kept;
static const char* way;
static int is(const char* name) { return strcmp(way, name) == 0; }

static void lose(size_t size) {
  char* volatile lost = malloc(size);
  lost = NULL;
  // A signal saves every register, so none may keep the address.
  free(malloc(1));
}

static void reset_and_raise(int number) {
  signal(number, SIG_DFL);
  raise(number);
}
static void raise_again(int number) { raise(number); }
static void leave(int number) { _exit(number); }
static void say_late(int number) { _exit(write(1, "late", 4) + number); }

static void handle(int number, void (*handler)(int), int flags) {
  sigaction(number, &(struct sigaction){.sa_handler = handler, .sa_flags = flags}, NULL);
}

static void signal_soon(int number) {
  // Before glibc 2.34 it points to a block.
  static timer_t timer;
  timer_create(CLOCK_MONOTONIC, &(struct sigevent){.sigev_notify = SIGEV_SIGNAL, .sigev_signo = number}, &timer);
  timer_settime(timer, 0, &(struct itimerspec){.it_value.tv_nsec = 3000000}, NULL);
}

static void churn(void) {
  for (;;) free(realloc(malloc(300), 3000));
}

// Holding the heap, it keeps the checks from ever finishing.
static void* hold_heap(void* unused) {
  malloc_disable();
  if (write(1, "ready\n", 6) != 6) abort();
  for (;;) pause();
}

static intptr_t logged_bytes(void) {
  struct stat status;
  return stat("shim.log", &status) == 0 ? status.st_size : 0;
}

// Waits for the exit checks to log. A guard page has put the overflow in the log before them.
static void* exit_too(void* bytes_before) {
  while (logged_bytes() == (intptr_t)bytes_before) usleep(100);
  _exit(9);
}

int main(int argc, char** argv) {
  way = argv[1];
  kept = malloc(16);
  kept[16] = 0;
  lose(123);
  wipe_stack();
  pthread_t thread;

  if (is("_exit")) _exit(3);
  if (is("_Exit")) _Exit(3);
  if (is("quick_exit")) quick_exit(3);
  if (is("signal")) kill(getpid(), atoi(argv[2]));
  if (is("reraise")) handle(SIGINT, reset_and_raise, 0), raise(SIGINT);
  if (is("one-shot")) handle(SIGTERM, raise_again, SA_RESETHAND | SA_NODEFER), raise(SIGTERM);
  if (is("small-stack")) {
    static char stack[20 << 10];
    sigaltstack(&(stack_t){.ss_sp = stack, .ss_size = sizeof stack}, NULL);
    handle(SIGUSR1, leave, SA_ONSTACK), raise(SIGUSR1);
  }
  if (is("stale-stack")) {
    const stack_t stack = {.ss_sp = malloc(16384), .ss_size = 16384};
    sigaltstack(&stack, NULL), free(stack.ss_sp), raise(SIGTERM);
  }
  if (is("unmapped-stack")) {
    const stack_t stack = {.ss_sp = mmap(NULL, 65536, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0), .ss_size = 65536};
    sigaltstack(&stack, NULL), signal(SIGHUP, SIG_DFL), raise(SIGHUP);
  }
  if (is("in-malloc")) signal_soon(SIGTERM), churn();
  if (is("handler-in-malloc")) handle(SIGINT, leave, 0), signal_soon(SIGINT), churn();
  if (is("alarm-after")) handle(SIGALRM, say_late, 0), ualarm(2000, 0), _exit(3);
  if (is("two-threads")) pthread_create(&thread, NULL, exit_too, (void*)logged_bytes()), _exit(3);
  if (is("stuck")) pthread_create(&thread, NULL, hold_heap, NULL), pthread_join(thread, NULL);
  if (is("daemon")) return daemon(1, 1);
  if (is("vfork")) {
    if (vfork() == 0) signal(SIGINT, SIG_IGN), _exit(0);
    wait(NULL);
    raise(SIGINT);
  }
  if (is("fork")) {
    free(kept);
    if (fork() == 0) lose(45), wipe_stack(), _exit(0);
    wait(NULL);
  }
  return 0;
}
