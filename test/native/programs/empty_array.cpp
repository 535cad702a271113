// Makes blocks whose only pointer is just past their end, and scans.
// usage: empty_array kept|dropped|others
#include <memunreachable/memunreachable.h>

#include <cstdlib>
#include <string_view>

#include "wipe_stack.h"

namespace {

template <size_t kAlignment>
struct alignas(kAlignment) Item {
  ~Item() {}
};

void* volatile roots[8];
void* volatile* volatile holder;

// Each block is only the cookie, which is as large as the alignment, and a word at least.
void MakeEmptyArrays(size_t count) {
  roots[0] = new Item<1>[count];
  roots[1] = new Item<16>[count];
  roots[3] = new Item<64>[count];
  roots[4] = new Item<4096>[count];
  holder = new void*;
  *holder = new Item<32>[count];
  // The cookie of Arm's C++ ABI: the size of an element, and then their number.
  roots[2] = new size_t[2]{24, count} + 2;
}

void Drop() {
  for (void* volatile& root : roots) root = nullptr;
  *holder = nullptr;
}

void* EndOf(void* block, size_t size, int fill) { return static_cast<char*>(memset(block, fill, size)) + size; }

void MakeOtherBlocks() {
  roots[0] = EndOf(malloc(8), 8, 1);
  roots[1] = EndOf(aligned_alloc(64, 64), 64, 1);
  roots[2] = EndOf(malloc(40), 40, 0);
  roots[3] = EndOf(malloc(2), 2, 0);
  roots[4] = EndOf(malloc(32), 32, 0);
}

}  // namespace

int main(int argc, char** argv) {
  const std::string_view mode = argv[1];
  mode == "others" ? MakeOtherBlocks() : MakeEmptyArrays(argc - 2);
  if (mode == "dropped") Drop();
  wipe_stack();
  return !LogUnreachableMemory(false, 100);
}
