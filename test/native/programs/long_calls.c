// Threads make system calls that a pause would change, until standard input ends. Prints what went wrong.
// usage: long_calls [inside] CALL...     With `inside`, the program scans itself 100 times and ends.
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/mman.h>
#include <sys/random.h>
#include <sys/sendfile.h>
#include <sys/socket.h>
#include <sys/uio.h>
#include <time.h>
#include <unistd.h>

#include "wipe_stack.h"

_Bool NoLeaks(void) __attribute__((weak));

enum { BYTES = 4 << 20, PERIOD = 251 };
static unsigned char pattern[BYTES];
static _Atomic int timeouts;

#define IS(name) (strcmp(call, name) == 0)

static void expect(const char* call, long result, long wanted) {
  if (result != wanted) printf("%s gave %ld (%s)\n", call, result, result < 0 ? strerror(errno) : "short");
}

static void start(void* (*body)(void*), void* argument) {
  pthread_t thread;
  pthread_create(&thread, NULL, body, argument);
}

// Each byte must arrive once, and in order.
static void* receive(void* descriptor) {
  unsigned char* piece = mmap(NULL, BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  for (long at = 0, length;; at = (at + length) % BYTES) {
    length = recv((long)descriptor, piece, BYTES - at, MSG_WAITALL);
    if (length < 0 && errno == ENOTSOCK) {
      length = read((long)descriptor, piece, BYTES - at);
    } else {
      expect("recv", length, BYTES - at);
    }
    if (memcmp(piece, pattern + at, length) != 0) return puts("wrong bytes"), NULL;
  }
}

static void transfer(const char* call) {
  int ends[2];
  IS("write") || IS("writev") || IS("stalled") ? pipe(ends) : socketpair(AF_UNIX, SOCK_STREAM, 0, ends);
  if (!IS("stalled")) start(receive, (void*)(long)ends[0]);
  struct iovec parts[] = {{pattern, 1000001}, {pattern, 0}, {pattern + 1000001, BYTES - 1000001}};
  const int file = memfd_create("pattern", 0);
  if (IS("sendfile")) write(file, pattern, BYTES);
  for (;;) {
    if (IS("write") || IS("stalled")) expect(call, write(ends[1], pattern, BYTES), BYTES);
    if (IS("writev")) expect(call, writev(ends[1], parts, 3), BYTES);
    if (IS("send")) expect(call, send(ends[1], pattern, BYTES, 0), BYTES);
    if (IS("sendmsg")) expect(call, sendmsg(ends[1], &(struct msghdr){.msg_iov = parts, .msg_iovlen = 3}, 0), BYTES);
    if (IS("sendfile")) expect(call, sendfile(ends[1], file, &(off_t){0}, BYTES), BYTES);
  }
}

// The only pointer to a block is in a register that /proc does not show.
static void wait_with_block(void) {
  const int epoll = epoll_create1(0);
  register void* block __asm__("r13") = malloc(444);
  struct epoll_event event;
  for (wipe_stack();; expect("register", epoll_wait(epoll, &event, 1, 600000), 0)) __asm__ volatile("" : "+r"(block));
}

static void* repeat(void* name) {
  const char* call = name;
  if (IS("large"))
    return memset(mmap(NULL, 16 * BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0), 1, 16 * BYTES);
  if (IS("register")) wait_with_block();
  if (strstr("write writev send sendmsg sendfile stalled", call) != NULL) transfer(call);
  // The only pointer to a block, and some in the thread's cache of freed ones.
  void* volatile own = malloc(333);
  for (int size = 10; size < 500; size += 20) free(malloc(size));
  void* room = mmap(NULL, BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  const int epoll = epoll_create1(0), zero = open("/dev/zero", O_RDONLY);
  struct epoll_event event;
  int ends[2];
  socketpair(AF_UNIX, SOCK_STREAM, 0, ends);
  setsockopt(ends[0], SOL_SOCKET, SO_RCVTIMEO, &(struct timeval){600}, sizeof(struct timeval));
  sigset_t none = {0};
  for (;;) {
    if (IS("zero")) expect(call, read(zero, room, BYTES), BYTES);
    if (IS("getrandom")) expect(call, getrandom(room, BYTES / 8, 0), BYTES / 8);
    if (IS("long-wait")) expect(call, epoll_wait(epoll, &event, 1, 600000), 0);
    if (IS("short-wait")) expect(call, epoll_wait(epoll, &event, 1, 1), 0);
    if (IS("ticks")) expect(call, epoll_wait(epoll, &event, 1, 300), 0), timeouts++;
    if (IS("sigtimedwait")) expect(call, sigtimedwait(&none, NULL, &(struct timespec){600}), 0);
    if (IS("socket-timeout")) expect(call, read(ends[0], room, 1), 0);
  }
}

int main(int argc, char** argv) {
  setvbuf(stdout, NULL, _IONBF, 0);
  for (int at = 0; at < BYTES; at++) pattern[at] = at % PERIOD;
  const int is_inside = strcmp(argv[1], "inside") == 0;
  for (int word = 1 + is_inside; word < argc; word++) start(repeat, argv[word]);
  usleep(50000);
  puts("ready");
  for (int scan = 0; is_inside && scan < 100; scan++) expect("NoLeaks", NoLeaks(), 1);
  if (!is_inside) poll(&(struct pollfd){STDIN_FILENO, POLLIN}, 1, -1);
  if (timeouts > 0) puts("timed out");
  _exit(0);
}
