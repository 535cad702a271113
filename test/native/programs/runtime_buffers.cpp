// Makes glibc and libstdc++ set up their one-time buffers, leaks one block, and exits while a thread holds stdin.
#include <gnu/libc-version.h>
#include <pthread.h>
#include <pwd.h>
#include <semaphore.h>
#include <unistd.h>

#include <clocale>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <ctime>
#include <iostream>
#include <stdexcept>

static sem_t holds_stdin;

static void* HoldStdin(void*) {
  // From 2.38, exit itself would wait for the lock for ever.
  if (strverscmp(gnu_get_libc_version(), "2.38") < 0) flockfile(stdin);
  sem_post(&holds_stdin);
  for (;;) pause();
}

static void* Throw(void*) {
  try {
    throw std::runtime_error("caught");
  } catch (const std::exception& error) {
    std::cout << error.what() << '\n';
  }
  return nullptr;
}

static void* Leak() { return malloc(77); }

int main() {
  setlocale(LC_ALL, "C.UTF-8");
  const time_t now = time(nullptr);
  localtime(&now);
  getpwuid(getuid());
  getchar();
  strerror(9999);
  strsignal(40);

  pthread_t thread;
  sem_init(&holds_stdin, 0, 0);
  pthread_create(&thread, nullptr, HoldStdin, nullptr);
  sem_wait(&holds_stdin);
  pthread_create(&thread, nullptr, Throw, nullptr);
  pthread_join(thread, nullptr);

  Leak();
  printf("still buffered at exit\n");
}
