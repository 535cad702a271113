/* Ends with no room for a new mapping: "maps" uses up vm.max_map_count, "rlimit" lowers RLIMIT_AS. Leaks 100 bytes. */
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
int main(int argc, char** argv) {
  void* volatile p = malloc(100);
  p = 0;
  if (!strcmp(argv[1], "maps"))
    for (int i = 0; i < 70000; i++) mmap(0, 4096, i & 1 ? PROT_READ : PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  else
    setrlimit(RLIMIT_AS, &(struct rlimit){0, 0});
}
