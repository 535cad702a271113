// Error reports, in the words of Android's malloc debug. Under abort_on_error, none of them returns.
#pragma once

#include "shim/heap/block.h"
#include "shim/heap/pattern.h"

namespace mdtool {

constexpr char kBanner[] = "*** *** *** *** *** *** *** *** *** *** *** *** *** *** *** ***";

// The call in which an error shows.
struct ErrorContext {
  const char* function;
  const CallerFrame* caller;  // Null at exit.
  bool is_nested;             // Then the report has no stacks: the unwinder may be what was interrupted.
};

// A broken pattern, copied out of its block, which may be gone by the time of the report.
struct Damage {
  static constexpr size_t kMaxListedBytes = 128;

  Damage(Block block, Pattern::Kind kind);
  Damage(Block block, const Pattern& pattern) : Damage(block, pattern.kind) { Add(pattern); }

  // Call it by rising address.
  void Add(const Pattern& pattern);

  Pattern::Kind kind;
  uintptr_t address;
  size_t size;
  StackId allocation_stack;
  StackId free_stack;
  size_t changed_count = 0;
  ptrdiff_t offsets[kMaxListedBytes];
  uint8_t values[kMaxListedBytes];
  uint8_t expected[kMaxListedBytes];
};

__attribute__((cold)) void ReportDamage(const Damage& damage, const ErrorContext& context);
__attribute__((cold)) void ReportDamage(Block block, const Pattern& pattern, const ErrorContext& context);

// An access that a guard page has stopped.
struct BadAccess {
  Block block;
  ptrdiff_t offset;
  bool is_write;
  bool is_freed;
};

// Accesses with one `place` are one error. A nested call has no stack. It returns even under abort_on_error.
void ReportBadAccess(const BadAccess& access, uint64_t place, Stack stack);

// How a block is given back.
struct Deallocation {
  const char* function;
  Origin origin;         // Of the blocks that it is meant for.
  size_t size = 0;       // Of a sized delete.
  size_t alignment = 0;  // Of an aligned delete.
};

void ReportMismatch(Block block, const Deallocation& deallocation, const ErrorContext& context);

// For a pointer that is not live: it is a freed one if the shim still has its block, else unknown.
__attribute__((cold)) void ReportBadPointer(uintptr_t address, const ErrorContext& context);

__attribute__((cold)) void ReportInvalidTag(uintptr_t address, uint32_t tag, const ErrorContext& context);
__attribute__((cold)) void ReportCorruptedHeader(Block freed_block, const ErrorContext& context);

}  // namespace mdtool
