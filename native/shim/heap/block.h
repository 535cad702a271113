// The layout of what the shim takes from the next allocator for one block:
//
//   padding to align | header | front guard | the program's bytes | rear guard | expansion
//
// A guarded block has its header in its slot. Its guards reach at most to the ends of its pages.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>

#include "base/address_range.h"
#include "base/align.h"
#include "shim/guard_pages/slots.h"
#include "shim/heap/block_header.h"
#include "shim/options/options.h"
#include "unwind/stack.h"

namespace mdtool {

constexpr size_t kMinAlignment = 16;

// Who asked for a block, and how.
enum class Origin : uint8_t {
  kMalloc,  // Or any other of the C functions. Also new, without verify_deallocation.
  kNew,
  kNewArray,
  kCxxRuntime,  // For itself, or for a new that is tried again.
  kLoader,
  kShim,   // From a nested call.
  kFreed,  // Where it came from no longer matters.
};

// How many forks lie between the program's start and this process. A block keeps the number of the one that made it.
inline uint8_t fork_depth;

// A view of one block, by the address that the program has.
class Block {
 public:
  // Above any address space, and safe to add the overhead to.
  static constexpr size_t kMaxSize = sizeof(size_t) == 8 ? (uint64_t{1} << 47) - 1 : SIZE_MAX / 2;
  static constexpr size_t kMaxFreedSize = (1 << 27) - 1;
  static constexpr size_t kLeastGuardedRearBytes = 32;

  explicit Block(uintptr_t address) : Block(address, SlotAround(address)) {}
  explicit Block(const void* pointer) : Block(reinterpret_cast<uintptr_t>(pointer)) {}
  static Block Unguarded(const void* pointer) { return {reinterpret_cast<uintptr_t>(pointer), nullptr}; }

  static size_t BytesBefore(size_t alignment) {
    return AlignUp(sizeof(BlockHeader) + options.front_guard_bytes, alignment);
  }
  static size_t BytesAfter() { return options.rear_guard_bytes + options.expand_bytes; }

  void MarkLive(size_t size, size_t alignment, Origin origin, StackId stack) const {
    const uint64_t alignment_log2 = __builtin_ctzl(alignment);
    const uint64_t fields = size | alignment_log2 << kAlignmentShift |
                            uint64_t{static_cast<uint8_t>(origin)} << kOriginShift | uint64_t{fork_depth} << kForkShift;
    *header() = {fields, stack, Checksum(fields, stack) ^ kLiveTag};
  }
  // For a block of at most kMaxFreedSize. The stack takes the bits that the size and the fork depth can then spare.
  void MarkFreed(StackId free_stack) const {
    const uint64_t id = free_stack >> (kLowIdBits + 8) == 0 ? free_stack : kNoStack;
    const uint64_t fields = (header()->fields & (kMaxFreedSize | uint64_t{63} << kAlignmentShift)) |
                            uint64_t{static_cast<uint8_t>(Origin::kFreed)} << kOriginShift |
                            id % (1 << kLowIdBits) << kIdShift | id >> kLowIdBits << kForkShift;
    *header() = {fields, stack(), Checksum(fields, stack()) ^ kFreedTag};
  }

  // So that the header and the guards of a small block arrive while the stack is unwound. It cannot fault.
  __attribute__((always_inline)) void Prefetch() const {
    constexpr int kLineBytes = 64;
#pragma GCC unroll 5
    for (int line = -1; line < 4; ++line) __builtin_prefetch(bytes() + line * kLineBytes, 1);
  }

  // The program can overwrite a header. Unless one of these holds, nothing below but the address and the tag is true.
  bool HasLiveTag() const { return tag() == (Checksum(header()->fields, stack()) ^ kLiveTag); }
  bool HasFreedTag() const { return tag() == (Checksum(header()->fields, stack()) ^ kFreedTag); }

  uintptr_t address() const { return address_; }
  Slot* slot() const { return slot_; }  // Null unless it is guarded.
  uint8_t* bytes() const { return reinterpret_cast<uint8_t*>(address_); }
  uint32_t tag() const { return header()->tag; }
  size_t size() const { return header()->fields & (origin() == Origin::kFreed ? kMaxFreedSize : kMaxSize); }
  size_t alignment() const { return size_t{1} << (header()->fields >> kAlignmentShift & 63); }
  Origin origin() const { return static_cast<Origin>(header()->fields >> kOriginShift & 7); }
  bool is_programs() const { return origin() < Origin::kLoader; }
  bool is_inherited() const { return header()->fields >> kForkShift != fork_depth; }
  StackId stack() const { return header()->stack; }
  StackId report_stack() const { return slot_ != nullptr ? slot_->report_stack : stack(); }
  StackId free_stack() const {
    return (header()->fields >> kIdShift) % (1 << kLowIdBits) | header()->fields >> kForkShift << kLowIdBits;
  }

  // The expansion is the program's to use only where no guard stands before it.
  size_t usable_size() const { return size() + (options.rear_guard_bytes > 0 ? 0 : options.expand_bytes); }

  size_t front_guard_bytes() const {
    return slot_ == nullptr ? options.front_guard_bytes
                            : std::min(options.front_guard_bytes, address_ - slot_->pages.begin);
  }

  // What the shim keeps on either side of the program's bytes.
  AddressRange front() const {
    return {address_ - (slot_ == nullptr ? BytesBefore(kMinAlignment) : front_guard_bytes()), address_};
  }
  __attribute__((always_inline)) AddressRange rear() const {
    if (slot_ == nullptr) return {address_ + size(), address_ + size() + options.rear_guard_bytes};
    return {address_ + usable_size(), slot_->pages.end};
  }

  // What the next allocator returned.
  void* allocation() const { return bytes() - BytesBefore(alignment()); }

 private:
  Block(uintptr_t address, Slot* slot) : address_(address), slot_(slot) {}

  static_assert(sizeof(BlockHeader) == kMinAlignment);

  // The header's fields are the size, the alignment, the origin and the fork depth.
  static constexpr int kAlignmentShift = 47;
  static constexpr int kIdShift = 27, kLowIdBits = kAlignmentShift - kIdShift;
  static constexpr int kOriginShift = 53;
  static constexpr int kForkShift = 56;
  static constexpr uint32_t kLiveTag = 0x1ee7d00d;
  static constexpr uint32_t kFreedTag = 0x1cc7dccd;

  uint32_t Checksum(uint64_t fields, StackId stack) const {
    return static_cast<uint32_t>((fields ^ address_) * 0x9e3779b97f4a7c15 >> 32) + stack * 0x85ebca6b;
  }

  BlockHeader* header() const {
    return slot_ != nullptr ? &slot_->header : reinterpret_cast<BlockHeader*>(address_ - options.front_guard_bytes) - 1;
  }

  uintptr_t address_;
  Slot* slot_;
};

}  // namespace mdtool
