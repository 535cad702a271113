// Bytes that the shim fills with a known value: guards, and freed blocks.
#pragma once

#include <algorithm>
#include <cstring>

#include "shim/heap/block.h"

namespace mdtool {

constexpr uint8_t kNewBlockFill = 0xeb;
constexpr uint8_t kFreedFill = 0xef;
constexpr uint8_t kFrontGuardFill = 0xaa;
constexpr uint8_t kRearGuardFill = 0xbb;

struct Pattern {
  enum class Kind { kFrontGuard, kRearGuard, kFreed };

  static Pattern FrontGuard(Block block) {
    return {Kind::kFrontGuard, block.bytes() - block.front_guard_bytes(), block.front_guard_bytes(), kFrontGuardFill};
  }
  __attribute__((always_inline)) static Pattern RearGuard(Block block) {
    const AddressRange rear = block.rear();
    return {Kind::kRearGuard, reinterpret_cast<uint8_t*>(rear.begin), rear.size(), kRearGuardFill};
  }
  static Pattern Freed(Block block) {
    return {Kind::kFreed, block.bytes(), std::min(block.usable_size(), options.fill_on_free_bytes), kFreedFill};
  }

  void Write() const {
    if (length == kUsualGuardBytes) {
      memset(start, value, kUsualGuardBytes);
    } else if (length > 0) {
      memset(start, value, length);
    }
  }

  bool IsIntact() const {
    if (length == kUsualGuardBytes) {
      uint64_t words[kUsualGuardBytes / 8];
      memcpy(words, start, sizeof words);
      const uint64_t word = value * (UINT64_MAX / 0xff);
      return ((words[0] ^ word) | (words[1] ^ word) | (words[2] ^ word) | (words[3] ^ word)) == 0;
    }
    // Each byte equals the next, and the first is right.
    return length == 0 || (*start == value && memcmp(start, start + 1, length - 1) == 0);
  }

  // With a known length, the compiler needs no call.
  static constexpr size_t kUsualGuardBytes = 32;

  Kind kind;
  uint8_t* start;
  size_t length;
  uint8_t value;
};

}  // namespace mdtool
