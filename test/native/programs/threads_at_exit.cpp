// A correct program that ends while another thread, which argv[1] names, is at work. argv[2] names the ending.
// The large heap makes the exit checks take long. It loses 123 bytes.
#include <link.h>
#include <signal.h>
#include <sys/epoll.h>
#include <unistd.h>

#include <atomic>
#include <cstdio>
#include <cstdlib>
#include <string_view>
#include <thread>

#include "wipe_stack.h"

namespace {

void* volatile kept[400000];
std::atomic<bool> is_ready, is_over;
std::thread* joined_late;

// The bare run ends within microseconds of `is_over`.
void FailIfGivenTime() {
  is_ready = true;
  for (int late_rounds = 0; late_rounds < 15; late_rounds += is_over) usleep(1000);
  abort();
}

void FailIfInterrupted() {
  epoll_event event;
  const int epoll = epoll_create1(0);
  for (is_ready = true;;) {
    if (epoll_wait(epoll, &event, 1, 60000) < 0) abort();
  }
}

void Churn() {
  for (is_ready = true;;) free(realloc(malloc(300), 3000));
}

void HoldLocks() {
  flockfile(stdout);
  dl_iterate_phdr([](dl_phdr_info*, size_t, void*) { return is_ready = true, pause(); }, nullptr);
}

// The stream holds more than its pipe, so the flush at exit needs this thread.
void DrainOwnStream() {
  static char buffer[1 << 20];
  int ends[2];
  if (pipe(ends) != 0) abort();
  FILE* stream = fdopen(ends[1], "w");
  setvbuf(stream, buffer, _IOFBF, sizeof buffer);
  fprintf(stream, "%500000d", 1);
  char piece[4096];
  for (is_ready = true; read(ends[0], piece, sizeof piece) > 0;) continue;
}

void KeepInRegister() {
  void* block = malloc(77);
  wipe_stack();
  for (is_ready = true;; usleep(100000)) asm volatile("" : "+r"(block));
}

void EndWhenTold() {
  for (is_ready = true; !is_over;) usleep(1000);
}

// This runs before the shim's constructor, so its handler would run after the shim's.
void RegisterEarly() {
  on_exit(
      [](int, void*) {
        is_over = true;
        if (joined_late != nullptr) joined_late->join();
      },
      nullptr);
}
__attribute__((used, section(".preinit_array"))) void (*const register_early)() = RegisterEarly;

}  // namespace

int main(int, char** argv) {
  const std::string_view work = argv[1], ending = argv[2];
  kept[0] = malloc(123);
  for (auto& block : kept) block = malloc(32);
  if (work == "time") std::thread(FailIfGivenTime).detach();
  if (work == "wait") std::thread(FailIfInterrupted).detach();
  if (work == "churn") std::thread(Churn).detach();
  if (work == "stream") std::thread(DrainOwnStream).detach();
  if (work == "register") std::thread(KeepInRegister).detach();
  if (work == "join") joined_late = new std::thread(EndWhenTold);
  puts("result 42");
  if (ending != "return") fflush(stdout);
  if (work == "locks") std::thread(HoldLocks).detach();
  while (!is_ready && work != "alarm") usleep(1000);
  usleep(5000);
  if (work == "alarm") ualarm(15000, 0);
  wipe_stack();
  while (ending == "no-descriptors" && dup(0) >= 0) continue;
  if (ending == "return" || ending == "no-descriptors") return 0;
  if (ending == "last-thread") {
    std::thread([first = pthread_self()] { pthread_join(first, nullptr), exit(0); }).detach();
    pthread_exit(nullptr);
  }
  is_over = true;
  if (ending == "_exit") _exit(0);
  if (ending == "quick_exit") quick_exit(0);
  raise(SIGTERM);
}
