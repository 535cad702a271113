// What guard pages must catch, and what they must leave alone. usage: guarded CASE
#define _GNU_SOURCE
#include <malloc.h>
#include <poll.h>
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/uio.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include "wipe_stack.h"

#define CHECK(condition) ((condition) ? (void)0 : (fprintf(stderr, "failed at line %d\n", __LINE__), _exit(3)))

static volatile char sink;
static char* volatile kept;

static char* make_block(size_t size) { return memset(malloc(size), 'x', size); }
static void drop_block(char* block) { free(block); }
static char peek(const char* block, long offset) { return sink = block[offset]; }
static void poke(char* block, long offset) { block[offset] = 7; }
static char* freed_block(size_t size) {
  char* block = make_block(size);
  drop_block(block);
  return block;
}
static void churn(long count) {
  for (long i = 0; i < count; i++) free(malloc(24));
}

static void read_after_free(void) { CHECK(peek(freed_block(48), 20) == 'x'); }
static void read_of_large_freed_block(void) { CHECK(peek(freed_block(3 << 20), 9000) == 'x'); }
static void read_then_write(void) {
  char* block = freed_block(48);
  peek(block, 1);
  poke(block, 2);
  CHECK(block[2] == 7 && block[3] == 'x');
}
static void read_past_end(void) { peek(kept = make_block(48), 48); }
static void read_past_aligned_block(void) {
  CHECK((size_t)(kept = aligned_alloc(256, 256)) % 256 == 0);
  peek(kept, 256);
}
static void read_before_start(void) { peek(kept = make_block(48), -1); }
static void write_before_start(void) { poke(kept = make_block(48), -8); }
static void write_in_gap(void) {
  char* block = make_block(41);
  poke(block, 41);
  drop_block(block);
}
static void write_far_past_end(void) {
  char* block = make_block(41);
  for (long i = 0; i < 20000; i++) poke(block, i);
  drop_block(block);
}
static void read_after_realloc(void) {
  char* block = make_block(48);
  CHECK((kept = realloc(block, 64))[47] == 'x');
  peek(block, 0);
}
static void read_in_loop(void) {
  for (int i = 0; i < 300; i++) peek(freed_block(16 + i), 3);
}
static void descend(int depth) {
  peek(freed_block(16), 0);
  if (depth > 0) descend(depth - 1);
}
static void read_in_recursion(void) { descend(20); }
static void double_free(void) { free(freed_block(48)); }

static void increment_after_free(void) {
  volatile char* block = freed_block(48);
  block[20] += 1;
}
static int ends[2];
static void send_freed_block(void) {
  char got[48];
  CHECK(pipe(ends) == 0 && write(ends[1], freed_block(48), 48) == 48 && read(ends[0], got, 48) == 48 && got[47] == 'x');
}
static char* freed_text(const char* text) {
  char* block = strcpy(make_block(48), text);
  drop_block(block);
  return block;
}
static void send_freed_message(void) {
  struct msghdr message = {.msg_iov = &(struct iovec){freed_block(48), 48}, .msg_iovlen = 1};
  CHECK(socketpair(AF_UNIX, SOCK_STREAM, 0, ends) == 0 && sendmsg(ends[1], &message, 0) == 48);
}
static void open_freed_path(void) { CHECK(fopen(freed_text("/dev/null"), "r") != NULL); }
static void link_into_freed_block(void) { CHECK(readlink("/proc/self", freed_block(48), 48) > 0); }
static void poll_none_of_freed_block(void) { CHECK(poll((struct pollfd*)freed_block(48), 0, 0) == 0); }
static void exec_with_freed_word(void) {
  execl("/proc/self/exe", "guarded", freed_text("poll_none_of_freed_block"), NULL);
  CHECK(0);
}
static void receive_too_much(void) {
  CHECK(pipe(ends) == 0 && write(ends[1], make_block(100), 100) == 100);
  CHECK(readv(ends[0], &(struct iovec){kept = make_block(48), 200}, 1) == 100);
  free(kept);
}
static void receive_less_than_offered(void) {
  CHECK(pipe(ends) == 0 && write(ends[1], "short", 5) == 5 && read(ends[0], make_block(48), 200) == 5);
}

static void* read_in_thread(void* unused) {
  sigset_t all;
  sigfillset(&all);
  pthread_sigmask(SIG_BLOCK, &all, NULL);
  read_after_free();
  return unused;
}
static void read_with_signals_blocked(void) {
  pthread_t thread;
  pthread_create(&thread, NULL, read_in_thread, NULL);
  pthread_join(thread, NULL);
}
static sem_t has_fired;
static void on_timer(union sigval owner) {
  peek(owner.sival_ptr, 20);
  sem_post(&has_fired);
}
static void read_in_timer_thread(void) {
  struct sigevent event = {.sigev_notify = SIGEV_THREAD, .sigev_notify_function = on_timer};
  event.sigev_value.sival_ptr = freed_block(48);
  timer_t timer;
  sem_init(&has_fired, 0, 0);
  CHECK(timer_create(CLOCK_MONOTONIC, &event, &timer) == 0);
  timer_settime(timer, 0, &(struct itimerspec){.it_value.tv_nsec = 1}, NULL);
  while (sem_wait(&has_fired) != 0) continue;
}
static void on_signal(int signal) { peek(kept, 20); }
static void read_in_handler(void) {
  struct sigaction action = {.sa_handler = on_signal}, set;
  sigfillset(&action.sa_mask);
  sigaction(SIGUSR1, &action, NULL);
  CHECK(sigaction(SIGUSR1, NULL, &set) == 0 && sigismember(&set.sa_mask, SIGSEGV));
  kept = freed_block(48);
  raise(SIGUSR1);
}
static void read_with_own_fault_handler(void) {
  signal(SIGSEGV, _exit);
  read_after_free();
}
static void read_in_child(void) {
  char* block = freed_block(48);
  int status = 1;
  if (fork() == 0) _exit(peek(block, 20) != 'x');
  CHECK(wait(&status) > 0 && status == 0);
}
static void read_in_locked_memory(void) {
  free(malloc(1));
  mlockall(MCL_CURRENT | MCL_FUTURE | MCL_ONFAULT);
  read_after_free();
}

static void short_test(void) { churn(1000); }
static void late_stack(void) {
  churn(3000000);
  for (int i = 0; i < 10; i++) kept = freed_block(48);
  peek(kept, 20);
}
static void freed_long_ago(void) {
  char* block = freed_block(24);
  churn(30000);
  peek(block, 20);
}
static void bug_late_in_hot_stack(void) {
  for (long i = 0; i < 400000; i++) {
    char* block = freed_block(48);
    if (i > 300000) peek(block, 20);
  }
}

static long count_lines(const char* path) {
  long lines = 0;
  FILE* file = fopen(path, "r");
  for (int letter; (letter = getc(file)) != EOF;) lines += letter == '\n';
  fclose(file);
  return lines;
}
// Prints its resident KiB, and the number of its mappings. A new stack is still guarded afterwards.
static void hoard(void) {
  for (long i = 0; i < 40000; i++) {
    char** link = malloc(16);
    *link = kept;
    kept = (char*)link;
  }
  long pages = 0;
  CHECK(fscanf(fopen("/proc/self/statm", "r"), "%*d %ld", &pages) == 1);
  printf("%ld %ld\n", pages * getpagesize() / 1024, count_lines("/proc/self/maps"));
  peek(freed_block(48), 20);
}
static void without_mappings(void) {
  char* early = make_block(48);
  for (int i = 0; mmap(NULL, 1, i % 2, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) != MAP_FAILED; i++) continue;
  drop_block(early);
  for (int i = 0; i < 1000; i++) drop_block(make_block(16 + i % 100));
}
static void without_address_space(void) {
  CHECK(setrlimit(RLIMIT_AS, &(struct rlimit){100 << 20, 100 << 20}) == 0);
  for (int i = 0; i < 3000; i++) drop_block(make_block(16 + i * 7));
  drop_block(make_block(60 << 20));
}
static void growing_block(void) {
  for (size_t size = 16; size < 4 << 20; size += 16) (kept = realloc(kept, size))[size - 1] = 1;
}
static void reused_slots_are_clean(void) {
  read_then_write();
  for (int i = 0; i < 25000; i++) {
    char* block = calloc(1, 48);
    CHECK(block[2] == 0 && malloc_usable_size(block) >= 48);
    free(memset(block, 1, 48));
  }
}
static void jump_to_freed_block(void) { ((void (*)(void))freed_block(48))(); }

static void lose_block(void) { make_block(4000); }
static void leak_and_wait(void) {
  kept = malloc(16);
  *(char**)kept = make_block(100);
  lose_block();
  wipe_stack();
  puts("ready");
  fflush(stdout);
  while (getchar() != EOF) continue;
}

#define CASE(name) \
  if (strcmp(argv[1], #name) == 0) return name(), 0

int main(int argc, char** argv) {
  CASE(read_after_free);
  CASE(read_of_large_freed_block);
  CASE(read_then_write);
  CASE(read_past_end);
  CASE(read_past_aligned_block);
  CASE(read_before_start);
  CASE(write_before_start);
  CASE(write_in_gap);
  CASE(write_far_past_end);
  CASE(read_after_realloc);
  CASE(read_in_loop);
  CASE(read_in_recursion);
  CASE(double_free);
  CASE(increment_after_free);
  CASE(send_freed_block);
  CASE(send_freed_message);
  CASE(open_freed_path);
  CASE(link_into_freed_block);
  CASE(poll_none_of_freed_block);
  CASE(exec_with_freed_word);
  CASE(receive_too_much);
  CASE(receive_less_than_offered);
  CASE(read_with_signals_blocked);
  CASE(read_in_timer_thread);
  CASE(read_in_handler);
  CASE(read_with_own_fault_handler);
  CASE(read_in_child);
  CASE(read_in_locked_memory);
  CASE(short_test);
  CASE(late_stack);
  CASE(freed_long_ago);
  CASE(bug_late_in_hot_stack);
  CASE(hoard);
  CASE(without_mappings);
  CASE(without_address_space);
  CASE(growing_block);
  CASE(reused_slots_are_clean);
  CASE(jump_to_freed_block);
  CASE(leak_and_wait);
  return 2;
}
