// Prints what get_malloc_leak_info returns, as JSON.
#include <mdtool/malloc_debug.h>
#include <stdio.h>
#include <stdlib.h>

// The shim is preloaded, not linked.
#pragma weak get_malloc_leak_info
#pragma weak free_malloc_leak_info

static uintptr_t return_address;

static void* keep(size_t size) {
  return_address = (uintptr_t)__builtin_return_address(0);
  return malloc(size);
}

int main(void) {
  static const size_t sizes[] = {40, 900, 40, 40};
  for (int i = 0; i < 4; i++) keep(sizes[i]);

  uint8_t* info;
  size_t overall_size, info_size, total_memory, backtrace_size;
  get_malloc_leak_info(&info, NULL, &info_size, &total_memory, &backtrace_size);
  get_malloc_leak_info(&info, &overall_size, &info_size, &total_memory, &backtrace_size);
  printf("{\"words\": %zu, \"total\": %zu, \"frames\": %zu, \"entries\": [", info_size / sizeof(size_t), total_memory,
         backtrace_size);
  for (size_t at = 0; at < overall_size; at += info_size) {
    const size_t* entry = (const size_t*)(info + at);
    const uintptr_t* pcs = (const uintptr_t*)(entry + 2);
    printf("%s{\"size\": %zu, \"count\": %zu, \"calledFromMain\": %d, \"lastPc\": %zu}", at == 0 ? "" : ",", entry[0],
           entry[1], return_address - pcs[1] <= 4, (size_t)pcs[backtrace_size - 1]);
  }
  puts("]}");
  free_malloc_leak_info(info);
  return 0;
}
