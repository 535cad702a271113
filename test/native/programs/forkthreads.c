// Threads allocate while main forks; children allocate and leave by exit(). No leak anywhere.
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>
volatile int stop;
static void* work(void* a) {
  void* volatile held = malloc(4321);
  while (!stop) {
    void* volatile p = malloc(100);
    free(p);
  }
  free(held);
  return 0;
}
int main(void) {
  pthread_t t[3];
  for (int i = 0; i < 3; i++) pthread_create(t + i, 0, work, 0);
  usleep(10000);
  for (int i = 0; i < 100; i++) {
    pid_t p = fork();
    if (!p) {
      void* volatile q = malloc(10);
      free(q);
      exit(0);
    }
    waitpid(p, 0, 0);
  }
  stop = 1;
  for (int i = 0; i < 3; i++) pthread_join(t[i], 0);
  puts("done");
}
