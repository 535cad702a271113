// Leaks under each of libc's ways into a program, and through libc. With an argument, it leaks once more.
#define _GNU_SOURCE
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static void* volatile lost;

__attribute__((constructor)) static void early(void) { lost = malloc(70); }

static void* work(void* unused) {
  lost = malloc(40);
  return unused;
}

static void format(void) {
  char* text = NULL;
  if (asprintf(&text, "%d", 12345) > 0) lost = text;
}

int main(int argc, char** argv) {
  pthread_t thread;
  pthread_create(&thread, NULL, work, NULL);
  pthread_join(thread, NULL);
  format();
  if (argc > 1) lost = strdup(argv[1]);
  lost = malloc(24);
  lost = NULL;
  return 0;
}
