// usage: hard_moments MOMENT      Correct programs that allocate where a shim is most likely to break.
#include <fcntl.h>
#include <pthread.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <unistd.h>

#include <atomic>
#include <cassert>
#include <csignal>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <new>
#include <stdexcept>
#include <string>
#include <thread>
#include <vector>

namespace {

std::atomic<void*> shared_blocks[64];
std::atomic<bool> stopping;

// Blocks pass from thread to thread.
void Churn(unsigned seed, long steps) {
  for (long step = 0; step < steps && !stopping; ++step) {
    void* block = shared_blocks[rand_r(&seed) % 64].exchange(nullptr);
    block = realloc(block, 1 + rand_r(&seed) % 300);
    free(shared_blocks[rand_r(&seed) % 64].exchange(block));
  }
}

template <typename Work>
void WhileChurning(Work work) {
  std::vector<std::thread> threads;
  for (unsigned seed = 1; seed <= 3; ++seed) threads.emplace_back(Churn, seed, 1L << 30);
  work();
  stopping = true;
  for (std::thread& thread : threads) thread.join();
  for (auto& block : shared_blocks) free(block.exchange(nullptr));
}

void Threads() {
  pthread_key_t key;
  pthread_key_create(&key, free);
  WhileChurning([&] {
    for (unsigned i = 0; i < 30; ++i) {
      std::thread([&] {
        thread_local const std::string name(100, 'x');
        pthread_setspecific(key, strdup(name.c_str()));
        Churn(i, 200);
      }).join();
    }
  });
}

void Forks() {
  WhileChurning([] {
    for (unsigned i = 0; i < 20; ++i) {
      const pid_t child = fork();
      if (child == 0) {
        Churn(i, 200);
        for (auto& block : shared_blocks) free(block.exchange(nullptr));
        _exit(0);
      }
      int status = -1;
      waitpid(child, &status, 0);
      assert(status == 0);
    }
  });
}

// The shim's own signals, at any instruction, in threads that do little but allocate.
void Signals() {
  WhileChurning([] {
    sigset_t all;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, nullptr);
    for (int i = 0; i < 45; ++i) {
      kill(getpid(), SIGRTMAX - 17 - i % 3);
      usleep(1000);
    }
  });
}

void SignalsInOneThread() {
  for (int i = 0; i < 45; ++i) {
    raise(SIGRTMAX - 17 - i % 3);
    Churn(i, 100);
  }
  for (auto& block : shared_blocks) free(block);
}

std::atomic<int> signals_handled;

void MallocInHandler() {
  signal(SIGUSR1, [](int) {
    free(malloc(50));
    ++signals_handled;
  });
  raise(SIGUSR1);
  assert(signals_handled == 1);
}

void ExitWhileChurning() {
  WhileChurning([] {
    usleep(20000);
    exit(0);
  });
}

struct alignas(256) Aligned {
  char bytes[300];
};

void Exceptions() {
  int caught = 0;
  try {
    throw std::runtime_error(std::string(200, 'x'));
  } catch (const std::exception&) {
    ++caught;
  }
  const volatile size_t too_much = SIZE_MAX - 4096;
  try {
    operator delete(operator new(too_much));
  } catch (const std::bad_alloc&) {
    ++caught;
  }
  assert(caught == 2 && operator new(too_much, std::nothrow) == nullptr);
  auto* aligned = new Aligned[3];
  assert(reinterpret_cast<uintptr_t>(aligned) % 256 == 0);
  delete[] aligned;
}

void LeakWithNew() { new char[321]; }

void CloseEverything() {
  for (int descriptor = 0; descriptor < 1024; ++descriptor) close(descriptor);
  for (int i = 0; i < 3; ++i) open("own-file.txt", O_WRONLY | O_CREAT, 0600);
  assert(chdir("/") == 0);
  LeakWithNew();
}

void CloseStderr() {
  close(STDERR_FILENO);
  open("own-file.txt", O_WRONLY | O_CREAT, 0600);
  LeakWithNew();
}

// These run before libc's and the shim's constructors, and after the shim's destructors would.
void* earliest_block;
__attribute__((section(".preinit_array"), used)) void (*allocate_first)() = [] { earliest_block = malloc(77); };
__attribute__((destructor(101))) void FreeLast() { free(earliest_block); }

}  // namespace

int main(int argc, char** argv) {
#define MOMENT(name) \
  if (strcmp(argv[argc - 1], #name) == 0) return name(), 0;
  MOMENT(Threads)
  MOMENT(Forks)
  MOMENT(Signals)
  MOMENT(SignalsInOneThread)
  MOMENT(MallocInHandler)
  MOMENT(ExitWhileChurning)
  MOMENT(Exceptions)
  MOMENT(LeakWithNew)
  MOMENT(CloseEverything)
  MOMENT(CloseStderr)
  return 2;
}
