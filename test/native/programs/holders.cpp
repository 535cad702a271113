// Keeps memory in one way, prints `ready`, and ends with its input. usage: holders CASE COUNT
#include <malloc.h>
#include <pthread.h>
#include <sys/mman.h>

#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <list>
#include <map>
#include <memory>
#include <string>
#include <thread>
#include <utility>
#include <vector>

#include "wipe_stack.h"

struct Texture {
  virtual ~Texture() = default;
  char pixels[200] = {};
};
struct Renderer {
  virtual ~Renderer() = default;
  long settings[3] = {};
  std::vector<Texture*> textures;
};
struct Branch {
  virtual ~Branch() = default;
  std::vector<Branch*> children;
};
struct Item {
  Item* next;
};

// Before the map, so that its address does not win the map its blocks.
std::pair<const int, std::string>* last_hit;
Item* first_item;
std::map<int, std::string> cache;
Renderer* the_renderer;
Branch* trunk;
void* kept[1 << 16];
thread_local void* per_thread;

static void Wait() {
  wipe_stack();
  puts("ready");
  fflush(stdout);
  while (getchar() != EOF) continue;
}

static Branch* Grow(int count) {
  auto* branch = new Branch;
  for (int part : {count / 2, (count - 1) / 2}) {
    if (part > 0) branch->children.push_back(Grow(part));
  }
  return branch;
}

static void FillCache(int count) {
  for (int key = 0; key < count; key++) cache[key] = "a session that is never closed, number " + std::to_string(key);
}

int main(int, char** arguments) {
  const std::string name = arguments[1];
  const int count = atoi(arguments[2]);
  if (name == "map" || name == "cursor" || name == "stale") FillCache(count);
  if (name == "cursor") last_hit = &*cache.find(count / 2);
  void* volatile stale = name == "stale" ? cache.begin()._M_node->_M_parent : nullptr;
  if (name == "renderer") {
    the_renderer = new Renderer;
    for (int i = 0; i < count; i++) the_renderer->textures.push_back(new Texture);
  }
  if (name == "tree") trunk = Grow(count);
  for (int i = 0; name == "items" && i < count; i++) {
    auto* item = static_cast<Item*>(calloc(1, 24 + 16 * (rand() % 30)));
    item->next = first_item;
    first_item = item;
  }
  if (name == "fragments") {
    for (int i = 0; i < count; i++) kept[i] = memset(malloc(1000), 1, 1000);
    for (int i = 0; i < count; i++) {
      if (i % 64 != 63) free(std::exchange(kept[i], nullptr));
    }
    if (arguments[3] != nullptr) malloc_trim(0);
  }
  if (name == "mapping") {
    void* mapping = mmap(nullptr, 4 * count, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    madvise(mapping, 4 * count, MADV_NOHUGEPAGE);
    *static_cast<void**>(memset(mapping, 1, count)) = calloc(1, 5000);
  }
  if (name != "thread") return Wait(), stale != nullptr && count < 0;
  per_thread = calloc(1, 7000);
  wipe_stack();
  std::thread([&] {
    pthread_setname_np(pthread_self(), "up\"loader");
    std::list<long> queue(count);
    per_thread = calloc(1, 9000);
    Wait();
  }).join();
}
