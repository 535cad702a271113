// What a scan finds. Plain data, so that it can go through a pipe.
#pragma once

#include <cstddef>
#include <cstdint>

#include "base/private_vector.h"
#include "unreachable/scan/failure.h"
#include "unreachable/scan/process_state.h"
#include "unwind/stack.h"

namespace mdtool {

struct Amount {
  size_t blocks;
  size_t bytes;

  void operator+=(const Amount& other) {
    blocks += other.blocks;
    bytes += other.bytes;
  }
};

// It has the layout of android::Leak, and uses some of its reserved words.
struct LeakRecord {
  static constexpr size_t kContentsBytes = 32;
  static constexpr size_t kFrames = 16;
  static constexpr size_t kMagic = static_cast<size_t>(0xc3a5c85c97cb3127);

  uintptr_t address;
  size_t size;
  Amount referenced;
  Amount similar;
  Amount similar_referenced;
  size_t total_bytes;
  uint8_t contents[kContentsBytes];
  size_t frame_count;
  uintptr_t frames[kFrames];
  size_t reserved[13];
  size_t stack;  // A StackId, if the allocator gives them.
  size_t magic;
  size_t checksum;

  // A program that keeps a scan's result holds a pointer to each leak. The seal lets the next scan pass over them.
  void Seal() {
    magic = kMagic;
    checksum = Checksum();
  }
  bool IsSealed() const { return magic == kMagic && checksum == Checksum(); }

 private:
  size_t Checksum() const {
    size_t sum = 0;
    for (const auto* bytes = reinterpret_cast<const char*>(this); bytes < reinterpret_cast<const char*>(&checksum);
         bytes += sizeof sum) {
      size_t word = 0;
      memcpy(&word, bytes, sizeof word);
      sum = (sum ^ word) * 0x01000193;
    }
    return sum;
  }
};

struct ReachableStack {
  StackId stack;
  Amount amount;
};

struct ScanTotals {
  Amount unreachable;
  Amount live;
  size_t skipped_pages;
  UnstoppedThreads unstopped;
  ReachableStack largest_reachable[5];  // By falling bytes. The unused ones have kNoStack.
};

struct ScanResult {
  Failure failure;
  ScanTotals totals{};
  PrivateVector<LeakRecord> leaks;  // By falling total_bytes.
};

}  // namespace mdtool
