// Bytes that the shim fills with a known value: guards, and freed blocks.
#pragma once

#include <algorithm>
#include <cstring>

#include "shim/block.h"

namespace mdtool {

constexpr uint8_t kNewBlockFill = 0xeb;

struct Pattern {
  enum class Kind { kFrontGuard, kRearGuard, kFreed };

  static Pattern FrontGuard(Block block) {
    return {Kind::kFrontGuard, block.bytes() - options.front_guard_bytes, options.front_guard_bytes, 0xaa};
  }
  static Pattern RearGuard(Block block) {
    return {Kind::kRearGuard, block.bytes() + block.size(), options.rear_guard_bytes, 0xbb};
  }
  static Pattern Freed(Block block) {
    return {Kind::kFreed, block.bytes(), std::min(block.usable_size(), options.fill_on_free_bytes), 0xef};
  }

  void Write() const {
    if (length > 0) memset(start, value, length);
  }

  // Each byte equals the next, and the first is right.
  bool IsIntact() const { return length == 0 || (*start == value && memcmp(start, start + 1, length - 1) == 0); }

  Kind kind;
  uint8_t* start;
  size_t length;
  uint8_t value;
};

}  // namespace mdtool
