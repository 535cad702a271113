#pragma once

#include <string.h>

// Calls that have returned leave pointers below the stack pointer, where the gaps in later frames would keep them.
__attribute__((noinline, unused)) static void wipe_stack(void) {
  char area[1 << 16];
  memset(area, 0, sizeof area);
  __asm__ volatile("" : : "r"(area) : "memory");
}
