// usage: run_growth CASE. The cases that print `ready` go on until their input ends, and exit with 7.
#include <poll.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/ptrace.h>
#include <unistd.h>

struct entry {
  struct entry* next;
  char text[4088];
};
struct entry* volatile session_cache;
void* volatile table;
void* volatile sink;

__attribute__((noinline)) static void remember(int count) {
  while (count-- > 0) {
    struct entry* entry = calloc(1, sizeof *entry);
    entry->next = session_cache;
    session_cache = entry;
  }
}

__attribute__((noinline)) static void lose(void) {
  for (int i = 0; i < 10; i++) sink = calloc(1, 100);
  sink = NULL;
}

static void* idle(void* unused) {
  for (;;) pause();
  return unused;
}

static int input_has_ended(void) {
  struct pollfd input = {STDIN_FILENO, POLLIN, 0};
  return poll(&input, 1, 10) > 0;
}

int main(int count, char** words) {
  const char* name = count > 1 ? words[1] : "";
  if (strcmp(name, "small") == 0) remember(100);
  if (strcmp(name, "large") == 0 || strcmp(name, "both") == 0 || strcmp(name, "forks") == 0) {
    remember(500);
    table = calloc(1, 500000);
    if (strcmp(name, "both") == 0) lose();
    if (strcmp(name, "forks") == 0 && fork() > 0) usleep(200000);
  }
  if (count > 1 && strstr("grows maps threads traced", name) != NULL) {
    pthread_t thread;
    for (int i = 0; i < 8 && strcmp(name, "threads") == 0; i++) pthread_create(&thread, NULL, idle, NULL);
    // Its parent is then its tracer, and there can be no other.
    if (strcmp(name, "traced") == 0) ptrace(PTRACE_TRACEME, 0, NULL, NULL);
    puts("ready");
    fflush(stdout);
    while (!input_has_ended()) {
      if (strcmp(name, "grows") == 0) remember(10);
      if (strcmp(name, "maps") == 0)
        mmap(NULL, 1 << 18, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_POPULATE, -1, 0);
    }
    return 7;
  }
  return 0;
}
