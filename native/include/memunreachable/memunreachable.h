/* Finds heap blocks that nothing points to, in a process that keeps running. Source-compatible with Android's header.
 * `mdtool shim --cflags --libs` prints the flags to build with it. */
#ifndef MDTOOL_MEMUNREACHABLE_H_
#define MDTOOL_MEMUNREACHABLE_H_

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
#include <string>
#include <vector>
#endif

#pragma GCC visibility push(default)

#ifdef __cplusplus
namespace android {

/* A block that no other leak points to, or the first block of such a cycle. Sizes are in bytes. */
struct Leak {
  static constexpr size_t contents_length = 32;

  struct Backtrace {
    static constexpr size_t max_frames = 16;

    size_t num_frames = 0;
    uintptr_t frames[max_frames] = {}; /* Innermost first. */
    size_t reserved[8] = {};
  };

  uintptr_t begin = 0;
  size_t size = 0;

  /* The other unreachable blocks that this one leads to. */
  size_t referenced_count = 0;
  size_t referenced_size = 0;

  /* The other leaks from the same stack, and what else they lead to. */
  size_t similar_count = 0;
  size_t similar_size = 0;
  size_t similar_referenced_count = 0;
  size_t similar_referenced_size = 0;

  size_t total_size = 0; /* The sum of the four sizes above. */
  char contents[contents_length] = {};
  Backtrace backtrace;
  size_t reserved[8] = {};

  std::string ToString(bool log_contents) const;
};

struct UnreachableMemoryInfo {
  std::vector<Leak> leaks; /* By falling total_size. */

  /* Every unreachable block once, whatever the limit. */
  size_t num_leaks = 0;
  size_t leak_bytes = 0;

  /* Every live block. */
  size_t num_allocations = 0;
  size_t allocation_bytes = 0;

  size_t version = 0; /* Must be 0. */
  size_t reserved[8] = {};

  std::string ToString(bool log_contents) const;
};

/* Fills `info` with the totals and at most `limit` leaks. False if the scan failed; the log then says why. */
bool GetUnreachableMemory(UnreachableMemoryInfo& info, size_t limit = 100);

/* The same as text, or "Failed to get unreachable memory" and the cause. */
std::string GetUnreachableMemoryString(bool log_contents = false, size_t limit = 100);

} /* namespace android */

extern "C" {
#endif

/* Logs the totals and at most `limit` leaks. False if the scan failed. */
bool LogUnreachableMemory(bool log_contents, size_t limit);

/* False if there are leaks, which it logs, or if the scan failed. */
bool NoLeaks(void);

#ifdef __cplusplus
}
#endif

#pragma GCC visibility pop

#endif
