// A process to scan from outside. It prints "ready", and goes on until standard input ends.
// usage: live_target MODE [WORD...]
//   clues    loses objects of two classes, and strings, all of one size, and one block of its own mapping
//   owners   loses 1,000 blocks of one size that each point to another
//   grow     loses one block at the start, and then one of another size every few milliseconds
//   corrupt  overwrites the size of a chunk
//   private  forbids tracing
//   signals  queues signals to itself while it allocates, and prints how many were sent and received
//   blocked  has threads in read, nanosleep and epoll_wait, and prints what each call returned
#include <poll.h>
#include <signal.h>
#include <sys/epoll.h>
#include <sys/prctl.h>
#include <unistd.h>

#include <atomic>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <string_view>
#include <thread>

#include "wipe_stack.h"

namespace shop {
struct Order {
  virtual ~Order() = default;
  char fields[80] = {};
};
template <typename Item>
struct Cart {
  virtual ~Cart() = default;
  char fields[80] = {};
};
}  // namespace shop

namespace {

void* volatile sink;
std::atomic<long> received;
std::atomic<bool> finished;

void Serve(void (*on_tick)() = [] {}) {
  sink = nullptr;
  wipe_stack();
  puts("ready");
  fflush(stdout);
  for (pollfd input = {STDIN_FILENO, POLLIN, 0}; poll(&input, 1, 5) <= 0; wipe_stack()) on_tick();
}

void LoseClues() {
  sink = calloc(1, 300000);
  for (int i = 0; i < 150; i++) sink = new shop::Order;
  for (int i = 0; i < 3; i++) sink = new shop::Cart<int>;
  for (int i = 0; i < 5; i++) sink = strcpy(static_cast<char*>(calloc(1, 75)), "session of café 7");
}

void LoseOwners() {
  for (int i = 0; i < 1000; i++) *static_cast<void**>(sink = calloc(1, 40)) = calloc(1, 104);
  sink = nullptr;
}

void LoseOne() {
  sink = calloc(1, 200);
  sink = nullptr;
}

void Corrupt() {
  auto* block = static_cast<size_t*>(malloc(2000));
  sink = malloc(2000);
  memset(block - 1, 'A', sizeof *block);
}

void CountSignals() {
  // A larger heap makes a scan long enough to be killed in.
  static void* list;
  for (int i = 0; i < 200000; i++) {
    auto* node = static_cast<void**>(malloc(48));
    *node = list;
    list = node;
  }
  signal(SIGRTMIN, [](int) { received++; });
  long sent = 0;
  std::thread sender([&] {
    for (; !finished; usleep(50)) {
      if (sigqueue(getpid(), SIGRTMIN, {}) == 0) sent++;
      free(malloc(5000));
    }
  });
  Serve();
  finished = true;
  sender.join();
  printf("sent %ld received %ld\n", sent, received.load());
}

void Block() {
  int for_read[2], for_epoll[2];
  if (pipe(for_read) != 0 || pipe(for_epoll) != 0) abort();
  const int epoll = epoll_create1(0);
  epoll_event event = {EPOLLIN, {}};
  epoll_ctl(epoll, EPOLL_CTL_ADD, for_epoll[0], &event);
  char byte = 0;
  long bytes_read = 0;
  int events = 0;
  static std::atomic<bool> woke;
  std::thread reader([&] { bytes_read = read(for_read[0], &byte, 1); });
  std::thread poller([&] { events = epoll_wait(epoll, &event, 1, -1); });
  std::thread([] { sleep(3600), woke = true; }).detach();
  Serve();
  if (write(for_read[1], "x", 1) != 1 || write(for_epoll[1], "x", 1) != 1) abort();
  reader.join();
  poller.join();
  printf("read %ld, epoll_wait %d, %s\n", bytes_read, events, woke ? "woken" : "asleep");
}

}  // namespace

int main(int argc, char** argv) {
  const std::string_view mode = argc > 1 ? argv[1] : "";
  if (mode == "signals") return CountSignals(), 0;
  if (mode == "blocked") return Block(), 0;
  if (mode == "clues") LoseClues();
  if (mode == "owners") LoseOwners();
  if (mode == "grow") return sink = calloc(1, 5000), Serve(LoseOne), 0;
  if (mode == "corrupt") Corrupt();
  if (mode == "private") prctl(PR_SET_DUMPABLE, 0);
  Serve();
  return 0;
}
