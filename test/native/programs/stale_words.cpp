// Loses blocks whose addresses may linger. usage: stale_words WAY
//   return, handler   main returns with 16 blocks in its locals; for `handler`, an exit handler then calls _exit
//   exit              main calls exit, so those are no leaks
//   FUNCTION [late]   loses the last block that the function was used on, and dies of SIGTERM below a frame that it
//                     has not written. With `late`, that block has no guard page.
#include <malloc.h>
#include <signal.h>
#include <unistd.h>

#include <cstdlib>
#include <cstring>

namespace {

void* volatile sink;
pid_t pid;

// Optimized, so that it keeps no address itself.
__attribute__((noinline)) void Use(const char* function) {
  sink = nullptr;
  if (strcmp(function, "malloc") == 0) sink = malloc(500);
  if (strcmp(function, "calloc") == 0) sink = calloc(1, 500);
  if (strcmp(function, "memalign") == 0) sink = memalign(64, 500);
  if (strcmp(function, "new") == 0) sink = operator new(500);
  if (strcmp(function, "realloc") == 0) sink = realloc(malloc(10), 500);
  if (strcmp(function, "malloc_usable_size") == 0) sink = malloc(500), malloc_usable_size(sink);
  if (strcmp(function, "access") == 0) sink = calloc(1, 500), access(static_cast<char*>(sink), F_OK);
}

__attribute__((noinline)) void Die() {
  char unwritten[4096];
  asm volatile("" : : "r"(unwritten) : "memory");
  kill(pid, SIGTERM);
  pause();
}

}  // namespace

int main(int argc, char** argv) {
  pid = getpid();
  if (strcmp(argv[1], "handler") == 0) atexit([] { _exit(0); });
  if (strstr("return handler exit", argv[1]) != nullptr) {
    [[maybe_unused]] void* volatile rows[16];
    for (auto& row : rows) row = malloc(100);
    if (strcmp(argv[1], "exit") == 0) exit(0);
    return 0;
  }
  for (int round = argc > 2 ? 6000 : 0; round >= 0; --round) {
    Use(argv[1]);
    if (round > 0) strcmp(argv[1], "new") == 0 ? operator delete(sink) : free(sink);
  }
  sink = nullptr;
  Die();
}
