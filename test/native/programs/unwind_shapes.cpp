// Allocates under the kind of stack that argv[1] names. unwind_preload.cpp prints the stacks of these blocks.
#include <alloca.h>
#include <dlfcn.h>
#include <pthread.h>
#include <signal.h>
#include <sys/mman.h>
#include <ucontext.h>

#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <string>

// The asm keeps a frame on the stack and a buffer in the frame.
#define KEEP(value) asm volatile("" : : "r"(value) : "memory")
#define FRAME extern "C" __attribute__((noinline))

namespace shapes {
__attribute__((noinline)) void Allocate(size_t bytes) {
  void* block = malloc(bytes);
  KEEP(block);
  free(block);
}
}  // namespace shapes

volatile size_t shown_bytes = 12345;

FRAME void Leaf() {
  shapes::Allocate(shown_bytes);
  KEEP(0);
}

FRAME void WithAlloca(size_t bytes) {
  void* buffer = alloca(bytes);
  Leaf();
  KEEP(buffer);
}

FRAME void WithBigFrame() {
  char buffer[100000];
  Leaf();
  KEEP(buffer);
}

FRAME void Branch(unsigned path, int depth) {
  KEEP(alloca(16 + path % 3 * 64));
  if (depth == 0) return shapes::Allocate(8);
  if (path & 1) {
    Branch(path >> 1, depth - 1);
    asm volatile("nop");
  } else {
    Branch(path >> 1, depth - 1);
  }
  KEEP(0);
}

// Enough distinct stacks for the depot to grow while other threads read it.
FRAME void* InThread(void*) {
  for (unsigned path = 0; path < 2500; ++path) Branch(path, 12);
  Leaf();
  return nullptr;
}

FRAME void InHandler(int) {
  Leaf();
  KEEP(0);
}

FRAME void Raise(int flags) {
  static char memory[1 << 17];
  const stack_t stack{memory, 0, sizeof memory};
  sigaltstack(&stack, nullptr);
  struct sigaction action {};
  action.sa_handler = InHandler;
  action.sa_flags = flags;
  sigaction(SIGUSR1, &action, nullptr);
  raise(SIGUSR1);
  KEEP(0);
}

FRAME void Throw() {
  struct Cleanup {
    ~Cleanup() { Leaf(); }
  } cleanup;
  throw 1;
}

FRAME void InCoroutine() {
  Leaf();
  KEEP(0);
}

void RunCoroutine() {
  static char memory[1 << 17];
  static ucontext_t outer, inner;
  getcontext(&inner);
  inner.uc_stack = {memory, 0, sizeof memory};
  inner.uc_link = &outer;
  makecontext(&inner, InCoroutine, 0);
  swapcontext(&outer, &inner);
}

// Machine code, in no module, that calls its argument.
void RunGeneratedCode() {
#if defined(__aarch64__)
  const uint32_t code[] = {0xa9bf7bfd, 0xd63f0000, 0xa8c17bfd, 0xd65f03c0};
#elif defined(__x86_64__)
  const uint8_t code[] = {0x50, 0xff, 0xd7, 0x58, 0xc3};
#else
  const uint8_t code[] = {0x83, 0xec, 0x0c, 0xff, 0x54, 0x24, 0x10, 0x83, 0xc4, 0x0c, 0xc3};
#endif
  auto* page = static_cast<char*>(mmap(nullptr, 4096, PROT_WRITE | PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0));
  memcpy(page, code, sizeof code);
  mprotect(page, 4096, PROT_READ | PROT_EXEC);
  __builtin___clear_cache(page, page + sizeof code);
  reinterpret_cast<void (*)(void (*)())>(page)(Leaf);
}

// Each argument is a library to load, call and unload, or `FROM=TO`, a file to rename.
void RunPlugins(char** arguments) {
  for (; *arguments != nullptr; ++arguments) {
    if (char* equals = strchr(*arguments, '=')) {
      *equals = '\0';
      rename(*arguments, equals + 1);
      continue;
    }
    void* library = dlopen(*arguments, RTLD_NOW);
    const auto enter = reinterpret_cast<void (*)(void (*)())>(dlsym(library, "Enter"));
    printf("%p\n", reinterpret_cast<void*>(enter));
    enter(Leaf);
    dlclose(library);
  }
}

int main(int, char** argv) {
  const std::string shape = argv[1];
  if (shape == "frames") {
    for (const size_t bytes : {16, 4000, 16}) WithAlloca(bytes);
    WithBigFrame();
    Branch(0, 300);
  } else if (shape == "threads") {
    pthread_t threads[3];
    for (auto& thread : threads) pthread_create(&thread, nullptr, InThread, nullptr);
    for (auto& thread : threads) pthread_join(thread, nullptr);
  } else if (shape == "signal") {
    for (const int flags : {0, SA_ONSTACK, SA_SIGINFO}) Raise(flags);
  } else if (shape == "exception") {
    try {
      Throw();
    } catch (int) {
    }
  } else if (shape == "coroutine") {
    RunCoroutine();
  } else if (shape == "generated") {
    RunGeneratedCode();
  } else {
    RunPlugins(argv + 2);
  }
}
