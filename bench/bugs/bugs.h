// Each source file here is a program that runs the one bug named by its argument. catalog.js reads the marks.
#pragma once

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static struct {
  const char* name;
  void (*run)(void);
} bugs[64];
static size_t bug_count;

#define BUG(function)                                                  \
  static void function(void);                                          \
  __attribute__((constructor)) static void register_##function(void) { \
    if (bug_count == sizeof bugs / sizeof bugs[0]) abort();            \
    bugs[bug_count].name = #function;                                  \
    bugs[bug_count++].run = function;                                  \
  }                                                                    \
  static void function(void)

int main(int argc, char** argv) {
  if (argc == 1) return 0;
  for (size_t i = 0; i < bug_count; i++) {
    if (strcmp(bugs[i].name, argv[1]) != 0) continue;
    bugs[i].run();
    puts("\nsurvived");
    return 0;
  }
  fprintf(stderr, "There is no bug named %s\n", argv[1]);
  return 2;
}
