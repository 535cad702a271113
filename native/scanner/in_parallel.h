#pragma once

#include <pthread.h>
#include <sched.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <vector>

namespace mdtool {

// Calls `work(item)` for each item, on as many processors as memory can keep busy.
template <typename Item, typename Work>
void InParallel(const std::vector<Item>& items, Work work) {
  constexpr int kMaxThreads = 8;
  constexpr size_t kStackBytes = 256 << 10;
  std::atomic<size_t> next{0};
  auto drain = [&] {
    for (size_t index = next++; index < items.size(); index = next++) work(items[index]);
  };
  const auto run = [](void* erased) -> void* {
    (*static_cast<decltype(drain)*>(erased))();
    return nullptr;
  };

  cpu_set_t others{};
  sched_getaffinity(0, sizeof others, &others);
  const int wanted = std::min(CPU_COUNT(&others), kMaxThreads) - 1;
  // Left to itself, a new thread can wait for milliseconds behind the one that made it.
  // sched_getcpu would answer for the thread whose thread-local storage a clone has borrowed.
  unsigned own_processor = 0;
  syscall(SYS_getcpu, &own_processor, nullptr, nullptr);
  CPU_CLR(own_processor, &others);
  pthread_attr_t attributes;
  pthread_attr_init(&attributes);
  pthread_attr_setstacksize(&attributes, kStackBytes);
  pthread_attr_setaffinity_np(&attributes, sizeof others, &others);
  pthread_t helpers[kMaxThreads];
  int count = 0;
  while (count < wanted && pthread_create(&helpers[count], &attributes, run, &drain) == 0) ++count;
  pthread_attr_destroy(&attributes);
  drain();
  while (count > 0) pthread_join(helpers[--count], nullptr);
}

}  // namespace mdtool
