// A server that grows in the way that its argument names, and leaks only where it says so. It prints `ready`, then
// grows once more for each line of its input.
#include <poll.h>
#include <pthread.h>
#include <sys/mman.h>
#include <unistd.h>

#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <deque>
#include <future>
#include <map>
#include <string>
#include <thread>
#include <vector>

namespace {
constexpr size_t kStepBytes = 16 << 20;
constexpr size_t kBlockBytes = 4000;
constexpr size_t kStepBlocks = kStepBytes / kBlockBytes;
}  // namespace

struct Texture {
  virtual ~Texture() = default;
  char pixels[kBlockBytes] = {};
};

struct Renderer {
  virtual ~Renderer() = default;
  long frames[3] = {};
  std::vector<Texture*> textures;
};

namespace app {
std::map<size_t, std::string> session_cache;
Renderer* the_renderer;
}  // namespace app

static std::vector<void*> survivors;

static void RememberSessions(size_t count) {
  for (size_t i = 0; i < count; i++) {
    const size_t id = app::session_cache.size();
    app::session_cache[id] = std::string(kBlockBytes, 'x').replace(0, 8, "session ");
  }
}

static void LoadTextures() {
  if (app::the_renderer == nullptr) app::the_renderer = new Renderer;
  for (size_t i = 0; i < kStepBlocks; i++) app::the_renderer->textures.push_back(new Texture);
}

static void FillQueue(const char* thread_name) {
  std::promise<void> filled;
  std::thread([&filled, thread_name] {
    pthread_setname_np(pthread_self(), thread_name);
    std::deque<std::vector<char>> queue;
    for (size_t i = 0; i < kStepBlocks; i++) queue.emplace_back(kBlockBytes, 1);
    filled.set_value();
    for (;;) pause();
  }).detach();
  filled.get_future().wait();
}

static void* Touched(size_t bytes) { return memset(malloc(bytes), 1, bytes); }

// The blocks that stay keep the allocator from giving the others back.
static void Fragment() {
  std::vector<void*> blocks;
  for (size_t i = 0; i < kStepBlocks; i++) blocks.push_back(Touched(kBlockBytes));
  for (size_t i = 0; i < blocks.size(); i++) {
    if (i % 50 == 0 || i + 1 == blocks.size()) {
      survivors.push_back(blocks[i]);
    } else {
      free(blocks[i]);
    }
  }
}

static void Grow(const std::string& how, const char* thread_name) {
  if (how == "map" || how == "steadily") RememberSessions(kStepBlocks);
  if (how == "singleton") LoadTextures();
  if (how == "queue") FillQueue(thread_name);
  if (how == "fragments") Fragment();
  if (how == "mapping") {
    memset(mmap(nullptr, kStepBytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0), 1, kStepBytes);
  }
  if (how == "leak") {
    for (size_t i = 0; i < kStepBlocks; i++) Touched(kBlockBytes);
  }
}

int main(int argc, char** argv) {
  const std::string how = argv[1];
  const char* thread_name = argc > 2 ? argv[2] : "uploader";
  Grow(how, thread_name);
  puts("ready");
  fflush(stdout);
  for (;;) {
    pollfd input = {STDIN_FILENO, POLLIN, 0};
    const int ready = poll(&input, 1, how == "steadily" ? 5 : -1);
    if (ready == 0) RememberSessions(10);
    if (ready <= 0) continue;
    char byte = 0;
    if (read(STDIN_FILENO, &byte, 1) != 1) _exit(0);
    if (byte != '\n') continue;
    Grow(how, thread_name);
    puts("grown");
    fflush(stdout);
  }
}
