#include "shim/quarantine.h"

#include <atomic>

#include "base/private_memory.h"
#include "shim/heap_pause.h"
#include "shim/next_allocator.h"
#include "shim/thread_state.h"

namespace mdtool {
namespace {

// A ring of block addresses, with no lock: whoever swaps an address out owns that block.
std::atomic<uintptr_t>* ring;
alignas(64) std::atomic<uint32_t> blocks_added;

void Release(uintptr_t address, const Context& context) {
  if (address == 0) return;
  const Block block(address);
  // With no true header there is no telling what to give back.
  if (!block.HasFreedTag()) return ReportCorruptedHeader(block, context);
  const Pattern fill = Pattern::Freed(block);
  if (!fill.IsIntact()) ReportDamage(block, fill, context);
  next_allocator.free(block.allocation());
}

std::atomic<uintptr_t>& SlotFor(uint32_t turn) { return ring[turn % static_cast<uint32_t>(options.free_track_blocks)]; }

}  // namespace

bool InitQuarantine() {
  if (options.free_track_blocks == 0) return true;
  ring = static_cast<std::atomic<uintptr_t>*>(MapPrivate(options.free_track_blocks * sizeof *ring));
  return ring != nullptr;
}

void AddToQuarantine(Block block, StackId free_stack, const Context& context) {
  block.MarkFreed(free_stack);
  Release(SlotFor(blocks_added.fetch_add(1, std::memory_order_relaxed)).exchange(block.address()), context);
}

void EmptyQuarantine(const Context& context) {
  const uint32_t oldest = blocks_added.load();
  for (uint32_t i = 0; i < options.free_track_blocks; ++i) {
    const ScopedHeapChange change;
    Release(SlotFor(oldest + i).exchange(0), context);
  }
}

void IterateQuarantine(void (*callback)(uintptr_t base, size_t size, void* argument), void* argument) {
  for (size_t i = 0; i < options.free_track_blocks; ++i) {
    const Block block(ring[i].load());
    if (block.address() != 0 && block.HasFreedTag()) callback(block.address(), block.usable_size(), argument);
  }
}

std::optional<FreedBlock> FindInQuarantine(uintptr_t address) {
  const ScopedHeapPause pause;
  if (std::find(ring, ring + options.free_track_blocks, address) == ring + options.free_track_blocks) return {};
  const Block block(address);
  return block.HasFreedTag() ? FreedBlock{block.size(), block.stack(), block.free_stack()} : FreedBlock{};
}

}  // namespace mdtool
