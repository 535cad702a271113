// Leaks the shapes in leak_shapes.h. It needs no library.
// usage: leak_shapes SHAPE[,SHAPE...] [ENDING]
//   exit     returns from main (the default)
//   unwiped  the same, with stale pointers left on the stack
//   signal   raises the signal that asks for a scan, and then allocates
//   wait     prints "0x<address> <size>" for each lost block, then "ready", and waits for standard input to end
#include "leak_shapes.h"

#include <signal.h>
#include <unistd.h>

#include "wipe_stack.h"

// Digit by digit, so that no register or buffer of printf ever holds the address itself.
static void print_noted(void) {
  for (size_t i = 0; i < noted_count; i++) {
    char digits[2 * sizeof(uintptr_t) + 1] = "";
    char* digit = digits + sizeof digits - 1;
    for (uintptr_t rest = noted[i].inverted_address; digit != digits; rest >>= 4)
      *--digit = "fedcba9876543210"[rest & 15];
    printf("0x%s %zu\n", digits + strspn(digits, "0"), noted[i].size);
  }
  puts("ready");
  fflush(stdout);
}

int main(int argc, char** argv) {
  if (argc < 2) return fputs("usage: leak_shapes SHAPE[,SHAPE...] [exit|unwiped|signal|wait]\n", stderr), 2;
  const char* ending = argc > 2 ? argv[2] : "exit";
  lose_shapes(argv[1]);
  if (strcmp(ending, "wait") == 0) print_noted();
  if (strcmp(ending, "unwiped") != 0) wipe_stack();
  if (strcmp(ending, "signal") == 0) {
    raise(SIGRTMAX - 16);
    void* volatile block = malloc(1);
    free(block);
  }
  if (strcmp(ending, "wait") == 0) {
    char byte = 0;
    while (read(STDIN_FILENO, &byte, 1) > 0) continue;
  }
  return 0;
}
