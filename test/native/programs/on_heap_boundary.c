// Puts a page that a scan must not read where a heap of glibc's could begin, and loses one block. A second thread holds
// the page's address in a register. It prints "ready", and goes on until standard input ends.
// usage: on_heap_boundary vvar|device|guard
#define _GNU_SOURCE
#include <fcntl.h>
#include <pthread.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "wipe_stack.h"

enum { HEAP_ALIGNMENT = 64 << 20, GUARD_INSTALL = 102 };

static pthread_barrier_t started;

// The program must not ask for the time after this.
static int move_vvar(char* place) {
  FILE* maps = fopen("/proc/self/maps", "r");
  uintptr_t begin = 0, end = 0;
  for (char line[512]; fgets(line, sizeof line, maps) != NULL;) {
    if (strstr(line, "[vvar]") != NULL) sscanf(line, "%lx-%lx", &begin, &end);
  }
  fclose(maps);
  return mremap((void*)begin, end - begin, end - begin, MREMAP_MAYMOVE | MREMAP_FIXED, place) == place;
}

// A scan takes any file under /dev for a device.
static int map_device(char* place) {
  const int file = open("/dev/shm", O_TMPFILE | O_RDWR, 0600);
  return ftruncate(file, getpagesize()) == 0 &&
         mmap(place, getpagesize(), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_FIXED, file, 0) == place;
}

static void* hold(void* place) {
  pthread_barrier_wait(&started);
  for (;;) syscall(SYS_pause, place, place, place);
}

int main(int argc, char** argv) {
  if (argc < 2) return 2;
  char* room = mmap(NULL, 2 * HEAP_ALIGNMENT, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  char* place = room + -(uintptr_t)room % HEAP_ALIGNMENT;
  const int is_placed = strcmp(argv[1], "vvar") == 0     ? move_vvar(place)
                        : strcmp(argv[1], "device") == 0 ? map_device(place)
                                                         : madvise(place, getpagesize(), GUARD_INSTALL) == 0;
  if (!is_placed) puts("unsupported");
  pthread_t thread;
  pthread_barrier_init(&started, NULL, 2);
  pthread_create(&thread, NULL, hold, place);
  pthread_barrier_wait(&started);
  void* volatile lost = malloc(100);
  lost = NULL;
  wipe_stack();
  puts("ready");
  fflush(stdout);
  for (char byte; read(STDIN_FILENO, &byte, 1) > 0;) continue;
  return 0;
}
