#pragma once

#include <cstdint>

#include "unwind/architecture.h"

namespace mdtool {

// How to get from a frame to its caller, in one word. The CFA is the caller's sp.
struct FrameRule {
  enum Kind : uint8_t {
    kFromSp,     // CFA = sp + cfa_offset
    kFromFp,     // CFA = fp + cfa_offset
    kOutermost,  // The tables say that there is no caller.
    kUnknown,    // No table covers the address.
    kComplex,    // It takes a full unwinder.
  };

  static constexpr FrameRule Of(Kind kind, uint32_t cfa_offset = 0, int16_t return_address_slot = 0,
                                int16_t fp_slot = 0) {
    return {kind | uint64_t{cfa_offset} << 8 | uint64_t{static_cast<uint16_t>(return_address_slot)} << 32 |
            uint64_t{static_cast<uint16_t>(fp_slot)} << 48};
  }
  static constexpr uint32_t kMaxCfaOffset = (1 << 24) - 1;

  Kind kind() const { return static_cast<Kind>(bits & 0xff); }
  uint32_t cfa_offset() const { return static_cast<uint32_t>(bits) >> 8; }
  // Slots count words from the CFA. An fp_slot of 0 means that the function leaves fp alone.
  intptr_t return_address_slot() const { return kCallPushesReturnAddress ? -1 : static_cast<int16_t>(bits >> 32); }
  intptr_t fp_slot() const { return static_cast<int16_t>(bits >> 48); }

  uint64_t bits;
};

}  // namespace mdtool
