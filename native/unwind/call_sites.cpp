#include "unwind/call_sites.h"

#include <sys/syscall.h>
#include <unistd.h>

#include "base/scoped_errno.h"
#include "unwind/eh_frame.h"
#include "unwind/write_lock.h"

namespace mdtool {
namespace {

size_t used_slots;
size_t dropped_slots;

// The slot that holds `pc`, else the empty one where it belongs.
CallSiteSlot& Probe(CallSiteTable& table, uintptr_t pc) {
  for (CallSiteSlot* slot = table.First(Scramble(pc));; slot = table.Next(slot)) {
    const uintptr_t key = slot->pc.load(std::memory_order_acquire);
    if (key == pc || key == CallSiteSlot::kEmpty) return *slot;
  }
}

void Put(CallSiteTable& table, uintptr_t pc, const CallSite& site) {
  CallSiteSlot& slot = Probe(table, pc);
  if (slot.pc == pc) return;
  slot.site = site;
  slot.pc.store(pc, std::memory_order_release);
  ++used_slots;
}

void Remember(uintptr_t pc, const CallSite& site) {
  ScopedLock lock(unwinder_write_lock);
  CallSiteTable* table = call_site_table;
  if (table == nullptr || table->IsFullWith(used_slots)) {
    CallSiteTable* fresh = CallSiteTable::WithRoomFor(used_slots - dropped_slots);
    if (fresh == nullptr) return;
    used_slots = dropped_slots = 0;
    if (table != nullptr) {
      for (const CallSiteSlot& slot : *table) {
        if (slot.pc >= kLowestPc) Put(*fresh, slot.pc, slot.site);
      }
    }
    call_site_table = table = fresh;
  }
  Put(*table, pc, site);
}

// Some kernels give this code no unwind table, and libgcc knows it by sight.
bool IsSignalReturn(uintptr_t address) {
  // The kernel reads the eight bytes of the mask before it rejects the operation, which shows if they are readable.
  constexpr int kNoOperation = -1;
  syscall(SYS_rt_sigprocmask, kNoOperation, address, nullptr, sizeof(uint64_t));
  if (errno != EINVAL) return false;
  return std::any_of(std::begin(kSignalReturns), std::end(kSignalReturns), [&](std::string_view code) {
    return memcmp(reinterpret_cast<const void*>(address), code.data(), code.size()) == 0;
  });
}

CallSite Examine(uintptr_t pc) {
  CallSite site{FrameRule::Of(FrameRule::kUnknown), kNoModule};
  if (const Module* module = FindModule(pc)) {
    site.module = module->id;
    if (module->eh_frame_header != 0) site.rule = ReadFrameRule(module->unwind_tables, module->eh_frame_header, pc);
  }
  const bool may_be_signal_return = site.rule.kind() == FrameRule::kUnknown;
  if (may_be_signal_return && IsSignalReturn(pc + kStepIntoCall)) site.rule = FrameRule::Of(FrameRule::kComplex);
  return site;
}

}  // namespace

CallSite CallSiteAt(uintptr_t pc) {
  if (CallSiteTable* table = call_site_table.load(std::memory_order_acquire)) {
    const CallSiteSlot& slot = Probe(*table, pc);
    if (slot.pc.load(std::memory_order_acquire) == pc) return slot.site;
  }
  ScopedErrnoRestore keep_errno;
  const CallSite site = Examine(pc);
  Remember(pc, site);
  return site;
}

void DropStaleCallSites() {
  CallSiteTable* table = call_site_table;
  if (table == nullptr) return;
  for (CallSiteSlot& slot : *table) {
    if (slot.pc < kLowestPc) continue;
    const Module* module = ModuleWithId(slot.site.module);
    if (module != nullptr && module->is_loaded) continue;
    slot.pc = CallSiteSlot::kDropped;
    ++dropped_slots;
  }
}

}  // namespace mdtool
