// The rule and the module of each return address, worked out once. Readers take no lock.
#pragma once

#include <atomic>

#include "unwind/frame_rule.h"
#include "unwind/hash_slots.h"
#include "unwind/modules.h"

namespace mdtool {

struct CallSite {
  FrameRule rule;
  ModuleId module;
};

// A slot is filled once, its pc last, and is never used for another site.
struct alignas(32) CallSiteSlot {
  static constexpr uintptr_t kEmpty = 0;
  static constexpr uintptr_t kDropped = 1;

  std::atomic<uintptr_t> pc;
  CallSite site;
};

using CallSiteTable = HashSlots<CallSiteSlot, 2>;

// Null until a site has been looked up.
inline std::atomic<CallSiteTable*> call_site_table;

// No code lies below this, so that a pc is never taken for kEmpty or kDropped.
constexpr uintptr_t kLowestPc = 4096;

// `pc` lies in the call instruction. Reads the unwind tables if the site is new.
CallSite CallSiteAt(uintptr_t pc);

// Forgets the sites that lie in no loaded module. The caller holds the write lock.
void DropStaleCallSites();

}  // namespace mdtool
