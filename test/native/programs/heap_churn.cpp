// Threads allocate, resize and free at random and keep a list, which the walker's live set must equal.
// usage: heap_churn SEED [own-sbrk|blocked-brk|fork|busy]
#include <malloc.h>
#include <memunreachable/memunreachable.h>
#include <pthread.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <random>
#include <string_view>

constexpr int kSlots = 3000, kThreads = 6;
// Inverted, so that a scan takes every block for a leak, and lists it. Any thread may take any slot.
static std::atomic<uintptr_t> slots[kSlots];
static uintptr_t mask = UINTPTR_MAX;
static unsigned seed;
static std::string_view mode;
static pthread_barrier_t barrier;
static std::atomic<bool> must_stop;

static size_t RandomSize(std::minstd_rand& random) {
  const unsigned kind = random() % 200;
  return 1 + random() % (kind < 100 ? 128 : kind < 170 ? 1100 : kind < 196 ? 20000 : 400000);
}

static void Churn(unsigned stream, int steps) {
  std::minstd_rand random(seed * 100 + stream + 1);
  for (int step = 0; step < steps; ++step) {
    std::atomic<uintptr_t>& slot = slots[random() % kSlots];
    const uintptr_t taken = slot.exchange(0);
    void* block = taken == 0 ? nullptr : reinterpret_cast<void*>(taken ^ mask);
    const size_t size = RandomSize(random);
    const unsigned action = random() % 8;
    if (action >= 2) free(block), block = nullptr;
    if (action < 2) block = realloc(block, size);
    if (action == 2 || action == 3) block = malloc(size);
    if (action == 4) block = calloc(1, size);
    if (action == 5) block = memalign(size_t{32} << random() % 12, size);
    if (block == nullptr) continue;
    memset(block, 0, malloc_usable_size(block));
    const uintptr_t displaced = slot.exchange(reinterpret_cast<uintptr_t>(block) ^ mask);
    if (displaced != 0) free(reinterpret_cast<void*>(displaced ^ mask));
  }
}

// Half of the threads end, and the others stay, with full caches.
static void* Work(void* argument) {
  const auto index = static_cast<unsigned>(reinterpret_cast<uintptr_t>(argument));
  do Churn(index + 10, 4000);
  while (mode == "busy" && !must_stop);
  if (index % 2 == 0 || mode == "busy") return nullptr;
  pthread_barrier_wait(&barrier);
  pause();
  return nullptr;
}

static void DisturbBreak() {
  if (mode == "own-sbrk") memset(sbrk(5000), 7, 5000);
  if (mode != "blocked-brk") return;
  const uintptr_t page = (reinterpret_cast<uintptr_t>(sbrk(0)) + 4095) & ~uintptr_t{4095};
  mmap(reinterpret_cast<void*>(page), 4096, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE, -1, 0);
}

// Every leak must be on the list, with its usable size. A few blocks hide behind stale words in registers and stacks.
// Those are made up for by a second scan, after all are freed, whose totals must have fallen by just the list's.
static int Compare() {
  size_t blocks = 0, bytes = 0, strangers = 0;
  android::UnreachableMemoryInfo before, after;
  if (!android::GetUnreachableMemory(before, SIZE_MAX)) return 1;
  for (const android::Leak& leak : before.leaks) {
    const bool is_listed = std::find(slots, slots + kSlots, ~leak.begin) != slots + kSlots;
    strangers += !is_listed || malloc_usable_size(reinterpret_cast<void*>(leak.begin)) != leak.size;
  }
  const size_t found = before.leaks.size();
  before.leaks = std::vector<android::Leak>();
  for (const uintptr_t slot : slots) {
    if (slot == 0) continue;
    ++blocks, bytes += malloc_usable_size(reinterpret_cast<void*>(~slot));
    free(reinterpret_cast<void*>(~slot));
  }
  if (!android::GetUnreachableMemory(after, 0)) return 1;
  printf(R"({"listed":[%zu,%zu],"walked":[%zu,%zu],"found":%zu,"strangers":%zu})", blocks, bytes,
         before.num_allocations - after.num_allocations, before.allocation_bytes - after.allocation_bytes, found,
         strangers);
  return fflush(stdout);
}

static void* CountCleanScans(void* count) {
  for (int scan = 0; scan < 20; ++scan) *static_cast<int*>(count) += NoLeaks();
  return nullptr;
}

int main(int argc, char** argv) {
  seed = atoi(argv[1]);
  mode = argc > 2 ? argv[2] : "";
  if (mode == "busy") mask = 0;
  // A fixed threshold, or it would soon rise above every size.
  mallopt(M_MMAP_THRESHOLD, 128 << 10);
  pthread_barrier_init(&barrier, nullptr, kThreads / 2 + 1);
  for (int round = 0; round < 3; ++round) Churn(round, 1500), DisturbBreak();
  pthread_t threads[kThreads];
  for (uintptr_t i = 0; i < kThreads; ++i) pthread_create(&threads[i], nullptr, Work, reinterpret_cast<void*>(i));
  if (mode == "busy") {
    int clean[2] = {};
    pthread_t second_scanner;
    pthread_create(&second_scanner, nullptr, CountCleanScans, &clean[1]);
    CountCleanScans(&clean[0]);
    pthread_join(second_scanner, nullptr);
    must_stop = true;
    return printf("%d", clean[0] + clean[1]) < 0;
  }
  for (int i = 0; i < kThreads; i += 2) pthread_join(threads[i], nullptr);
  pthread_barrier_wait(&barrier);
  int status = 0;
  if (mode == "fork" && fork() != 0) return wait(&status) < 0 || status != 0;
  return Compare();
}
