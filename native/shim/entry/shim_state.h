// What the shim shows to a scan from outside, as the exported data symbol `mdtool_shim_state`.
//
// If `is_active`, the shim's malloc_iterate, malloc_backtrace and mdtool_* functions work in a copy of the
// process, with no malloc_disable, provided that no slot had `is_changing_heap` set when the copy was taken.
// If not, the blocks are those of the next allocator, and those that mdtool_iterate_guarded gives.
#pragma once

#include <cstdint>

#include "base/export.h"
#include "shim/heap/thread_state.h"

namespace mdtool {

constexpr char kShimStateSymbol[] = "mdtool_shim_state";

struct ShimState {
  // Rises with each change to this struct or to ThreadSlot.
  static constexpr uint32_t kVersion = 1;

  uint32_t version;
  bool is_active;
  bool has_good_options;  // True also under guard_pages alone, where `is_active` is not.
  // The head of a list that only grows, and ends with null.
  std::atomic<ThreadSlot*> first_slot;
};

}  // namespace mdtool

extern "C" MDTOOL_EXPORT mdtool::ShimState mdtool_shim_state;
