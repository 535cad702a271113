// Blocks the signals of faults in the way that argv[1] names: all signals, or with argv[2] "one" only SIGSEGV.
// It prints each mask that it reads back, and reads a freed block once while SIGSEGV is blocked.
#define _GNU_SOURCE
#include <errno.h>
#include <poll.h>
#include <pthread.h>
#include <setjmp.h>
#include <signal.h>
#include <spawn.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/select.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <sys/wait.h>
#include <threads.h>
#include <ucontext.h>
#include <unistd.h>

static sigset_t blocked, none;
static char* volatile freed;
static volatile char sink;
static int* volatile null;
static sigjmp_buf place;
static ucontext_t caller, coroutine;

static void print_mask(const char* when, const sigset_t* mask) {
  uint64_t bits = 0;
  for (int number = 1; number <= 64; number++) bits |= (uint64_t)(sigismember(mask, number) == 1) << (number - 1);
  printf("%s: %llx\n", when, (unsigned long long)bits);
}

static void show(const char* when) {
  sigset_t mask;
  pthread_sigmask(SIG_BLOCK, NULL, &mask);
  print_mask(when, &mask);
}

static void touch(void) {
  sink = freed[0];
  show("after the read");
}

static void block(void) { sigprocmask(SIG_BLOCK, &blocked, NULL); }
static void unblock(void) { sigprocmask(SIG_SETMASK, &none, NULL); }
static void on_signal(int number) { touch(); }
static void block_and_return(int number) { block(), touch(); }
static void jump_out(int number) { siglongjmp(place, 1); }
static void fault_again(int number) { null[0] = puts("handler"); }
static void show_context(int number, siginfo_t* info, void* context) {
  print_mask("interrupted", &((ucontext_t*)context)->uc_sigmask);
  touch();
}

static void handle(int number, void (*handler)(int), const sigset_t* mask) {
  sigaction(number, &(struct sigaction){.sa_handler = handler, .sa_mask = *mask}, NULL);
}

// The textbook wait: a signal is pending, and the wait's mask lets in only that one.
static const sigset_t* prepare_wait(void) {
  signal(SIGUSR1, on_signal);
  sighold(SIGUSR1);
  raise(SIGUSR1);
  sigdelset(&blocked, SIGUSR1);
  return &blocked;
}

static void* in_thread(void* unused) { return touch(), NULL; }
static void* only_show(void* unused) { return show("thread"), NULL; }
static int in_c11_thread(void* unused) { return touch(), -7; }

static void run_thread(void* (*body)(void*)) {
  pthread_t thread;
  pthread_create(&thread, NULL, body, NULL);
  pthread_join(thread, NULL);
}

static void in_coroutine(void) {
  touch();
  swapcontext(&coroutine, &caller);
  show("resumed");
}

static void run_coroutine(const sigset_t* mask) {
  static char stack[1 << 17];
  getcontext(&coroutine);
  coroutine.uc_stack = (stack_t){.ss_sp = stack, .ss_size = sizeof stack};
  coroutine.uc_link = &caller;
  if (mask != NULL) coroutine.uc_sigmask = *mask;
  makecontext(&coroutine, in_coroutine, 0);
  swapcontext(&caller, &coroutine);
  show("yielded");
  swapcontext(&caller, &coroutine);
}

#define WAY(name) (strcmp(argv[1], name) == 0)

int main(int argc, char** argv) {
  setvbuf(stdout, NULL, _IONBF, 0);
  if (WAY("child")) return show("child"), printf("ignored %d\n", signal(SIGSEGV, SIG_DFL) == SIG_IGN), 0;
  if (strcmp(argv[2], "one") == 0) sigaddset(&blocked, SIGSEGV);
  if (strcmp(argv[2], "all") == 0) sigfillset(&blocked);
  free(freed = malloc(32));
  char* child[] = {argv[0], "child", NULL};
  struct epoll_event event;
  static volatile int rounds;
  int result = 0;

  if (WAY("sigsuspend")) sigsuspend(prepare_wait());
  if (WAY("ppoll")) ppoll(NULL, 0, NULL, prepare_wait());
  if (WAY("pselect")) pselect(0, NULL, NULL, NULL, NULL, prepare_wait());
  if (WAY("epoll_pwait")) epoll_pwait(epoll_create1(0), &event, 1, -1, prepare_wait());
  if (WAY("open-wait")) block(), prepare_wait(), sigsuspend(&none);
  if (WAY("handler")) handle(SIGUSR1, on_signal, &blocked), raise(SIGUSR1);
  if (WAY("handler-blocks")) handle(SIGUSR1, block_and_return, &none), raise(SIGUSR1);
  if (WAY("handler-context")) {
    sigaction(SIGUSR1, &(struct sigaction){.sa_sigaction = show_context, .sa_flags = SA_SIGINFO}, NULL);
    sigdelset(&blocked, SIGUSR1);
    block(), raise(SIGUSR1);
  }
  if (WAY("fault-handler")) handle(SIGSEGV, on_signal, &blocked), raise(SIGSEGV);
  if (WAY("old-forms")) sighold(SIGSEGV), touch(), printf("%x\n", sigsetmask(0)), sigblock(-1);
  if (WAY("system-call")) syscall(SYS_rt_sigprocmask, SIG_BLOCK, &blocked, NULL, 8), touch();
  if (WAY("ignored")) signal(SIGSEGV, SIG_IGN), raise(SIGSEGV), touch();
  if (WAY("thread")) run_thread(only_show), block(), run_thread(in_thread), run_thread(only_show);
  if (WAY("c11")) {
    thrd_t thread;
    block(), thrd_create(&thread, in_c11_thread, NULL), thrd_join(thread, &result);
  }
  if (WAY("jump-unblocks") && sigsetjmp(place, 1) == 0) block(), touch(), siglongjmp(place, 1);
  if (WAY("jump-blocks")) {
    block();
    if (sigsetjmp(place, 1) == 0) unblock(), siglongjmp(place, 1);
    touch();
  }
  // Without a saved mask, the handler's stays.
  if (WAY("jump-from-fault")) {
    handle(SIGSEGV, jump_out, &blocked);
    if (sigsetjmp(place, 1) == 0) null[0] = 1;
    show("restored");
    if (sigsetjmp(place, 0) == 0) null[0] = 1;
    touch();
  }
  // The shim learns of a coroutine's return only from the other signals of its mask.
  if (WAY("coroutine")) sigaddset(&blocked, SIGUSR2), run_coroutine(&blocked);
  if (WAY("blocked-coroutine")) block(), run_coroutine(NULL);
  if (WAY("setcontext")) {
    block(), getcontext(&caller);
    if (rounds++ == 0) unblock(), setcontext(&caller);
    touch();
  }
  if (WAY("pending")) {
    block(), touch(), kill(getpid(), SIGSEGV), sigwait(&blocked, &result);
    handle(SIGSEGV, jump_out, &none), raise(SIGSEGV);
    if (sigsetjmp(place, 0) == 0) puts("not yet"), unblock(), puts("never");
  }
  if (WAY("spawn") || WAY("exec")) {
    pid_t pid;
    block(), signal(SIGSEGV, SIG_IGN), execv("/", child), touch();
    if (WAY("exec")) execv(argv[0], child);
    posix_spawn(&pid, argv[0], NULL, NULL, child, environ), wait(NULL);
  }
  if (WAY("called-directly")) {
    void (*kernels_action[4])(int, long, long);
    signal(SIGUSR1, on_signal), block(), syscall(SYS_rt_sigaction, SIGUSR1, NULL, kernels_action, 8);
    kernels_action[0](SIGUSR1, 0, 0);
  }
#ifdef __x86_64__
  // The shim cannot see this call, which leaves the kernel's mask as it was.
  if (WAY("unseen-unblock")) {
    for (handle(SIGSEGV, jump_out, &none); rounds < 2; rounds++) {
      if (sigsetjmp(place, 0) == 0) null[0] = 1;
      register long bytes __asm__("r10") = 8;
      long call = SYS_rt_sigprocmask;
      __asm__ volatile("syscall"
                       : "+a"(call)
                       : "D"(SIG_SETMASK), "S"(&none), "d"(0), "r"(bytes)
                       : "rcx", "r11", "memory");
      sigprocmask(SIG_BLOCK, NULL, &blocked);
    }
    unblock(), touch();
  }
#endif
  if (WAY("wild-pointers")) {
    block(), touch();
    printf("%zd %d\n", writev(1, (void*)8, 1), errno == EFAULT);
    printf("%zd %d\n", sendmsg(socket(AF_UNIX, SOCK_DGRAM, 0), (void*)8, 0), errno == EFAULT);
    printf("%d %d\n", sigaltstack((void*)8, NULL), errno == EFAULT);
  }
  if (WAY("blocked-fault")) signal(SIGSEGV, jump_out), block(), null[0] = 1;
  if (WAY("nested-fault")) signal(SIGSEGV, fault_again), null[0] = 1;
  if (WAY("ignored-fault")) signal(SIGSEGV, SIG_IGN), null[0] = 1;
  show("at the end");
  printf("result %d\n", result);
  return 0;
}
