// Builds bigheap.c's heap and scans it, while another thread allocates in a loop. Prints the longest time, in
// milliseconds, between two of that thread's allocations, and then how long the scan took. If SCAN_COMMAND is set, that
// shell command does the scan, and finds this process in $PPID.
// usage: scan-pause BLOCKS      build: cc -O2 -g -pthread scan-pause.c $(mdtool shim --cflags --libs) -o scan-pause
#include <memunreachable/memunreachable.h>
#include <pthread.h>
#include <stdatomic.h>
#include <sys/prctl.h>
#include <time.h>

#define main build_heap
#include "bigheap.c"
#undef main

static atomic_bool started, finished;
static double longest_gap_ms;

static double now_ms(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return time.tv_sec * 1e3 + time.tv_nsec / 1e6;
}

static void* allocate_in_a_loop(void* unused) {
  for (double last_ms = now_ms(); !finished; started = true) {
    void* volatile block = malloc(32);
    free(block);
    const double gap_ms = now_ms() - last_ms;
    if (gap_ms > longest_gap_ms) longest_gap_ms = gap_ms;
    last_ms += gap_ms;
  }
  return unused;
}

int main(int argc, char** argv) {
  if (build_heap(argc, argv) != 0) return 2;
  pthread_t thread;
  pthread_create(&thread, NULL, allocate_in_a_loop, NULL);
  while (!started) continue;
  const char* command = getenv("SCAN_COMMAND");
  if (command) prctl(PR_SET_PTRACER, getpid());
  const double start_ms = now_ms();
  const bool scanned = command ? system(command) == 0 : LogUnreachableMemory(false, 0);
  const double scan_ms = now_ms() - start_ms;
  finished = true;
  pthread_join(thread, NULL);
  printf("%.3f %.3f\n", longest_gap_ms, scan_ms);
  return !scanned;
}
