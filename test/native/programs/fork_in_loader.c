// Forks while other threads load and unload a library, or walk the list of loaded ones. Each child allocates and exits.
#define _GNU_SOURCE
#include <dlfcn.h>
#include <link.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

enum { FORKS = 100, PATIENCE_SECONDS = 20 };

static volatile int is_done;

static void* reload(void* library) {
  while (!is_done) dlclose(dlopen(library, RTLD_NOW));
  return NULL;
}

static int linger(struct dl_phdr_info* module, size_t size, void* unused) { return usleep(20); }

static void* walk(void* unused) {
  while (!is_done) {
    dl_iterate_phdr(linger, NULL);
    usleep(200);
  }
  return NULL;
}

int main(int count, char** words) {
  pthread_t threads[2];
  pthread_create(&threads[0], NULL, reload, words[1]);
  pthread_create(&threads[1], NULL, walk, NULL);
  int status = 0;
  for (int round = 0; round < FORKS && status == 0; round++) {
    if (fork() == 0) {
      alarm(PATIENCE_SECONDS);
      free(strdup("child"));
      _exit(0);
    }
    wait(&status);
  }
  is_done = 1;
  for (int i = 0; i < 2; i++) pthread_join(threads[i], NULL);
  printf("status %d\n", status);
}
