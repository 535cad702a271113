// Does what its arguments say, in order, so that a test reads as a script.
#include <dlfcn.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

static void* keep(size_t size) { return malloc(size); }

static void* nest(int depth) { return depth == 0 ? keep(1) : nest(depth - 1); }

static void* every_call(void* unused) {
  void* aligned = aligned_alloc(64, 128);
  free(realloc(calloc(3, 5), 4000));
  free(aligned);
  return unused;
}

static void* churn(void* unused) {
  for (int round = 0; round < 20000; round++) free(malloc(200000 + round % 2));
  return unused;
}

static void in_threads(int count, void* (*work)(void*)) {
  pthread_t threads[8];
  for (int i = 0; i < count; i++) pthread_create(&threads[i], NULL, work, NULL);
  for (int i = 0; i < count; i++) pthread_join(threads[i], NULL);
}

// The shim acts on a signal at the next allocation call at the latest.
static void signal_self(int number) {
  raise(number);
  free(malloc(7));
}

static void leak_in_plugin(const char* path) {
  void* plugin = dlopen(path, RTLD_NOW);
  ((void (*)(void))dlsym(plugin, "plugin_leak"))();
  dlclose(plugin);
}

// The child takes the remaining steps.
static void hand_over_to_child(void) {
  if (fork() == 0) return;
  wait(NULL);
  syscall(SYS_exit_group, 0);  // Past the exit checks.
}

int main(int argc, char** argv) {
  for (char** step = argv + 1; step < argv + argc; step++) {
    const char* value = strchr(*step, '=') ? strchr(*step, '=') + 1 : "";
    if (strstr(*step, "keep=") == *step) keep(atoi(value));
    if (strstr(*step, "nest=") == *step) nest(atoi(value));
    if (strstr(*step, "signal=") == *step) signal_self(atoi(value));
    if (strstr(*step, "churn=") == *step) in_threads(atoi(value), churn);
    if (strstr(*step, "plugin=") == *step) leak_in_plugin(value);
    if (strstr(*step, "chdir=") == *step && chdir(value) != 0) return 1;
    if (strcmp(*step, "every-call") == 0) in_threads(1, every_call);
    if (strcmp(*step, "fork") == 0) hand_over_to_child();
    if (strcmp(*step, "peek") == 0) printf("%02x\n", *(unsigned char*)keep(1));
  }
  return 0;
}
