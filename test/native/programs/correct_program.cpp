// Runs a script from standard input, of lines "STEP SLOT SIZE CHOICE". No script makes it do anything wrong, and what
// it prints does not depend on the allocator. An argument chooses a control instead; see main.
#include <dlfcn.h>
#include <fcntl.h>
#include <malloc.h>
#include <sys/mman.h>
#include <sys/uio.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <deque>
#include <map>
#include <memory>
#include <new>
#include <stdexcept>
#include <string>
#include <thread>
#include <unordered_map>
#include <vector>

#include "digest.h"
#include "string_calls.h"

#define REQUIRE(condition) \
  if (!(condition)) fprintf(stderr, "line %d: %s\n", __LINE__, #condition), _exit(1)

namespace {

struct Step {
  char name[16];
  unsigned slot, size, choice;
};

// Blocks

struct Counted {
  ~Counted() { Note(1); }  // So that an array of them has a cookie.
  char byte;
};

struct alignas(64) Wide {
  ~Wide() { Note(2); }
  char bytes[64];
};

struct Base {
  virtual ~Base() = default;
};

struct Mixin {
  virtual ~Mixin() = default;
};

struct Derived : Base, Mixin {
  char bytes[100];
};

struct Block {
  char* bytes = nullptr;
  size_t size = 0;
  size_t alignment = 0;
  void (*release)(const Block&) = nullptr;
};

void Free(const Block& block) { free(block.bytes); }

Block Allocate(size_t size, unsigned choice) {
  const size_t alignment = size_t{8} << choice / 32 % 12;
  const std::align_val_t aligned{alignment};
  const size_t page = getpagesize();
  const size_t rounded = (size + alignment - 1) / alignment * alignment;
  const auto from_c = [](void* bytes, size_t size, size_t alignment = 1) {
    return Block{static_cast<char*>(bytes), size, alignment, Free};
  };
#define PAIR(allocation, its_alignment, deallocation)                  \
  Block {                                                              \
    (char*)(allocation), size, its_alignment, [](const Block& block) { \
      const std::align_val_t aligned{block.alignment};                 \
      deallocation;                                                    \
    }                                                                  \
  }
  // clang-format off
  switch (choice % 32) {
    case 0: return from_c(realloc(nullptr, size), size);
    case 1: return from_c(reallocarray(nullptr, size, 2), size * 2);
    case 2: return from_c(memalign(alignment, size), size, alignment);
    case 3: return from_c(aligned_alloc(alignment, rounded), rounded, alignment);
    case 4: return from_c(valloc(size), size, page);
    case 5: return from_c(pvalloc(size), (size + page - 1) / page * page, page);
    case 6: {
      void* bytes = nullptr;
      REQUIRE(posix_memalign(&bytes, alignment, size) == 0);
      return from_c(bytes, size, alignment);
    }
    case 7: case 8: {
      const Block block = from_c(calloc(size, 1), size);
      REQUIRE(std::count(block.bytes, block.bytes + size, 0) == ptrdiff_t(size));
      return block;
    }
    case 9: return PAIR(operator new(size), 1, operator delete(block.bytes));
    case 10: return PAIR(operator new(size), 1, operator delete(block.bytes, block.size));
    case 11: return PAIR(operator new(size, std::nothrow), 1, operator delete(block.bytes, std::nothrow));
    case 12: return PAIR(operator new(size, std::nothrow), 1, operator delete(block.bytes, block.size));
    case 13: return PAIR(operator new[](size), 1, operator delete[](block.bytes));
    case 14: return PAIR(operator new[](size), 1, operator delete[](block.bytes, block.size));
    case 15: return PAIR(operator new[](size, std::nothrow), 1, operator delete[](block.bytes, std::nothrow));
    case 16: return PAIR(operator new(size, aligned), alignment, operator delete(block.bytes, aligned));
    case 17: return PAIR(operator new(size, aligned), alignment, operator delete(block.bytes, block.size, aligned));
    case 18: return PAIR(operator new(size, aligned, std::nothrow), alignment,
                         operator delete(block.bytes, aligned, std::nothrow));
    case 19: return PAIR(operator new[](size, aligned), alignment, operator delete[](block.bytes, aligned));
    case 20: return PAIR(operator new[](size, aligned), alignment, operator delete[](block.bytes, block.size, aligned));
    case 21: return PAIR(operator new[](size, aligned, std::nothrow), alignment,
                         operator delete[](block.bytes, aligned, std::nothrow));
    case 22: return PAIR(new Counted[size], 1, delete[] (Counted*)block.bytes);
    case 23: return PAIR(new Wide[size / 64 + 1], 64, delete[] (Wide*)block.bytes);
    default: return from_c(malloc(size), size, size < alignof(max_align_t) ? 1 : alignof(max_align_t));
  }
  // clang-format on
}

void Fill(const Block& block, unsigned seed) {
  for (size_t i = 0; i < block.size; i++) block.bytes[i] = i * 7 + seed;
}

void Release(Block& block) {
  if (block.release == nullptr) return;
  NoteContents(block.bytes, block.size);
  block.release(block);
  block = {};
}

void Replace(Block& block, const Step& step) {
  Release(block);
  block = Allocate(step.size, step.choice);
  REQUIRE(block.bytes != nullptr && uintptr_t(block.bytes) % block.alignment == 0);
  Fill(block, step.choice);
}

void Resize(Block& block, const Step& step) {
  if (block.release != Free) Release(block);
  char* bytes = static_cast<char*>(realloc(block.bytes, step.size));
  REQUIRE(bytes != nullptr || step.size == 0);
  NoteContents(bytes, std::min<size_t>(block.size, step.size));
  block = {bytes, step.size, 1, Free};
  Fill(block, step.choice);
}

void UseAllOfIt(Block& block, const Step& step) {
  if (block.release != Free) return;
  const size_t usable = malloc_usable_size(block.bytes);
  REQUIRE(usable >= block.size);
  Fill({block.bytes, usable}, step.choice);
}

void PassThroughKernel(Block& block, const Step&) {
  const int file = memfd_create("script", 0);
  const ssize_t size = block.size;
  REQUIRE(write(file, block.bytes, size) == size);
  const std::unique_ptr<char[]> copy(new char[size]);
  REQUIRE(pread(file, copy.get(), size, 0) == size);
  const iovec halves[] = {{block.bytes + size / 2, size_t(size - size / 2)}, {block.bytes, size_t(size / 2)}};
  REQUIRE(preadv(file, halves, 2, 0) == size);
  NoteContents(copy.get(), size);
  close(file);
}

// The C++ library

void UseContainers(Block&, const Step& step) {
  std::vector<std::string> words;
  std::map<std::string, std::shared_ptr<Wide>> ordered;
  std::unordered_map<std::string, std::unique_ptr<Mixin>> hashed;
  std::deque<size_t> lengths;
  for (unsigned i = 0; i < step.choice % 40; i++) {
    words.push_back(std::string((step.size + i * 5) % 300, 'a' + i % 26) + std::to_string(i));
    ordered[words.back()] = std::make_shared<Wide>();
    hashed[words.back()] = std::make_unique<Derived>();
    lengths.push_front(words.back().find("z9"));
    if (i % 3 == 2) hashed.erase(words[i / 2]), ordered.erase(words[i / 3]);
  }
  std::stable_sort(words.begin(), words.end());
  words.shrink_to_fit();
  for (const std::string& word : words) NoteContents(word.data(), word.size());
  try {
    Note(lengths.at(step.size % 50) + hashed.size() + ordered.size());
  } catch (const std::out_of_range& error) {
    Note(strlen(error.what()));
  }
}

// The script

using Slots = std::array<Block, 8>;
using Script = std::vector<Step>;

void Perform(const Step& step, Slots& slots) {
  static constexpr std::pair<const char*, void (*)(Block&, const Step&)> kSteps[] = {
      {"allocate", Replace},
      {"free", [](Block& block, const Step&) { Release(block); }},
      {"realloc", Resize},
      {"usable_size", UseAllOfIt},
      {"system_calls", PassThroughKernel},
      {"strings", [](Block&, const Step& step) { CallStringFunctions(step.size, step.choice); }},
      {"memory", [](Block&, const Step& step) { CallMemoryFunctions(step.size, step.choice); }},
      {"wide_strings", [](Block&, const Step& step) { CallWideFunctions(step.size, step.choice); }},
      {"containers", UseContainers},
  };
  for (const auto& [name, perform] : kSteps) {
    if (strcmp(name, step.name) == 0) return perform(slots.at(step.slot), step);
  }
  REQUIRE(strcmp(step.name, "threads") == 0 || strcmp(step.name, "fork") == 0);
}

// Threads and children repeat the last few steps, but start no more of their own.
void Repeat(const Step* first, const Step* end, Slots& slots) {
  for (const Step* step = first; step != end; step++) Perform(*step, slots);
}

// One thread takes over the main thread's blocks, and the main thread frees those of the others.
void RepeatInThreads(const Step* first, const Step* end, Slots& slots) {
  Slots more[2];
  Slots* const owned[] = {&slots, &more[0], &more[1]};
  uint64_t digests[3];
  std::thread threads[3];
  for (int i = 0; i < 3; i++) threads[i] = std::thread([&, i] { Repeat(first, end, *owned[i]), digests[i] = digest; });
  for (int i = 0; i < 3; i++) threads[i].join(), Note(digests[i]);
  for (Slots& blocks : more) std::for_each(blocks.begin(), blocks.end(), Release);
}

void RepeatInChild(const Step* first, const Step* end, Slots& slots) {
  fflush(stdout);
  const pid_t child = fork();
  if (child == 0) {
    Repeat(first, end, slots);
    std::for_each(slots.begin(), slots.end(), Release);
    printf("child %llx\n", (unsigned long long)digest);
    exit(0);
  }
  int status;
  REQUIRE(waitpid(child, &status, 0) == child && status == 0);
}

void RunScript() {
  Script script;
  for (Step step; scanf("%15s %u %u %u", step.name, &step.slot, &step.size, &step.choice) == 4;) script.push_back(step);
  REQUIRE(feof(stdin));
  Slots slots;
  for (const Step& step : script) {
    const Step* recent = &step - std::min<size_t>(&step - script.data(), 8);
    Perform(step, slots);
    if (strcmp(step.name, "threads") == 0) RepeatInThreads(recent, &step, slots);
    if (strcmp(step.name, "fork") == 0) RepeatInChild(recent, &step, slots);
    printf("%s %llx\n", step.name, (unsigned long long)digest);
  }
  std::for_each(slots.begin(), slots.end(), Release);
  printf("done %llx\n", (unsigned long long)digest);
}

}  // namespace

int main(int argc, char** argv) {
  if (argc == 1) {
    RunScript();
  } else if (strcmp(argv[1], "read_after_free") == 0) {
    volatile char* stale = Letters<char>(10, true).get();
    Note(*stale);
  } else if (strcmp(argv[1], "chosen_functions") == 0) {
    void* libc = dlopen("libc.so.6", RTLD_NOW);
    for (const char* name : {"strlen", "strspn"}) printf("%td ", (char*)dlsym(libc, name) - (char*)dlsym(libc, "puts"));
  } else {
    return 2;
  }
}
