// usage: planted_bugs BUG      Each bug has a function of its own, and gets its block from make_block.
#include <malloc.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static char* make_block(size_t size) { return malloc(size); }
static void drop_block(char* block) { free(block); }

static void write_and_free(long offset, size_t length) {
  char* block = make_block(40);
  memset(block + offset, 7, length);
  drop_block(block);
}

static void overflow(void) { write_and_free(40, 1); }
static void underflow(void) { write_and_free(-1, 1); }
static void long_overflow(void) { write_and_free(40, 200); }
static void smashed_header(void) { write_and_free(-44, 44); }

static void overflow_of_live_block(void) { make_block(40)[41] = 7; }

static void overflow_then_shrink(void) {
  char* block = make_block(40);
  block[40] = 7;
  free(realloc(block, 8));
}

static void late_write(void) {
  char* block = make_block(40);
  drop_block(block);
  block[20] = 7;
}

static void late_write_to_header(void) {
  char* block = make_block(40);
  drop_block(block);
  block[-12] ^= 1;
}

static void write_after_realloc(void) {
  char* block = make_block(40);
  char* moved = realloc(block, 48);
  block[0] = 7;
  free(moved);
}

static void double_free(void) {
  char* block = make_block(40);
  drop_block(block);
  free(block);
}

static void double_free_after_three(void) {
  char* block = make_block(40);
  drop_block(block);
  for (int i = 0; i < 3; i++) free(malloc(500));
  free(block);
}

static void use_of_freed_pointer(void) {
  char* block = make_block(40);
  drop_block(block);
  if (realloc(block, 80) != NULL || malloc_usable_size(block) != 0) exit(1);
}

static void wild_free(void) {
  char on_stack[32];
  char* block = make_block(64);
  char* wild[] = {(char*)0x10, (char*)(UINTPTR_MAX - 15), on_stack, block + 16, block + 1};
  for (size_t i = 0; i < sizeof wild / sizeof *wild; i++) free(wild[i]);
  free(block);
}

static void leak(void) { make_block(123); }

int main(int argc, char** argv) {
#define BUG(name) \
  if (strcmp(argv[argc - 1], #name) == 0) return name(), puts("survived"), 0;
  BUG(overflow)
  BUG(underflow)
  BUG(long_overflow)
  BUG(smashed_header)
  BUG(overflow_of_live_block)
  BUG(overflow_then_shrink)
  BUG(late_write)
  BUG(late_write_to_header)
  BUG(write_after_realloc)
  BUG(double_free)
  BUG(double_free_after_three)
  BUG(use_of_freed_pointer)
  BUG(wild_free)
  BUG(leak)
  return 2;
}
