// What the fuzz targets share.
#pragma once

#include <cstdio>
#include <cstdlib>

// Aborts, so that libFuzzer saves the input.
#define REQUIRE(condition) \
  ((condition) ? void() : (fprintf(stderr, "%s:%d: broken invariant: %s\n", __FILE__, __LINE__, #condition), abort()))

// Counts the inputs that end one way, and says so at exit: a run that never gets past the first check proves nothing.
struct Outcome {
  const char* name;
  unsigned long count = 0;

  ~Outcome() { fprintf(stderr, "outcome %s: %lu\n", name, count); }
};
