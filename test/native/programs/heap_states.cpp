// Brings the heap into the state that argv[1] names, and prints a scan of it.
#include <memunreachable/memunreachable.h>
#include <unistd.h>

#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <string_view>

static void* volatile kept[8];

static void** New(size_t size) { return static_cast<void**>(calloc(1, size)); }

static void Arrange(std::string_view state) {
  if (state == "overflow") {
    kept[0] = New(24), kept[1] = New(24);
    memset(kept[0], 'x', 32);
  } else if (state == "freed-link" || state == "cached-link") {
    void** block = New(state == "freed-link" ? 2000 : 24);
    kept[0] = New(24);
    free(block);
    memset(block, 'x', 8);
  } else if (state == "mapped-header") {
    kept[0] = New(1 << 20);
    static_cast<size_t*>(kept[0])[-1] = 0;
  } else if (state == "stale-links") {
    // The two that are handed out again point at the last words of the lost blocks.
    New(3000), kept[0] = New(2000), New(3000), kept[1] = New(2000), kept[2] = New(3000);
    free(kept[0]), free(kept[1]);
    kept[0] = malloc(2000), kept[1] = malloc(2000);
  } else if (state == "last-word") {
    void** table = New(16);
    table[0] = New(24) + 2, table[1] = New(24) + 2;
    kept[0] = table, kept[1] = New(24) + 2;
  } else if (state == "sbrk-root") {
    *static_cast<void**>(sbrk(4096)) = New(24);
    for (int i = 0; i < 4; ++i) kept[i] = New(100000);
  } else if (state == "freed-holders") {
    for (const size_t size : {40, 900, 9000, 300000}) {
      void** holder = New(size);
      holder[4] = New(200);
      free(holder);
    }
  }
}

int main(int, char** argv) {
  Arrange(argv[1]);
  return fputs(android::GetUnreachableMemoryString().c_str(), stdout) < 0;
}
