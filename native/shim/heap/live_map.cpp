#include "shim/heap/live_map.h"

#include "base/private_memory.h"
#include "base/scoped_errno.h"

namespace mdtool {
namespace {

template <typename Node>
Node* EnsureNode(std::atomic<Node*>& link) {
  Node* node = link.load();
  if (node != nullptr) return node;
  // Nodes share mappings, of which a process has only so many. One that loses the race is never touched.
  auto* fresh = static_cast<Node*>(AllocateForever(sizeof(Node)));
  return link.compare_exchange_strong(node, fresh) ? fresh : node;
}

uint64_t StartOfNext(uint64_t address, uint64_t span) { return (address / span + 1) * span; }

}  // namespace

LiveMap live_map;

LiveMap::Word* LiveMap::CreateWordOf(uint64_t address) {
  const ScopedErrnoRestore errno_restore;
  Branch* branch = CanHold(address) ? EnsureNode(branches_[address / kBranchSpan]) : nullptr;
  if (branch != nullptr) EnsureNode(branch->leaves[address / kLeafSpan % kFanOut]);
  return WordOf(address);
}

uintptr_t LiveMap::FirstFrom(uint64_t start) const {
  uint64_t address = (start + kGranule - 1) / kGranule * kGranule;
  while (address < kTreeSpan) {
    const Word* word = WordOf(address);
    if (word == nullptr) {
      address = StartOfNext(address, branches_[address / kBranchSpan].load() == nullptr ? kBranchSpan : kLeafSpan);
      continue;
    }
    for (const uint64_t leaf_end = StartOfNext(address, kLeafSpan); address < leaf_end; ++word) {
      const uintptr_t bits = word->load(std::memory_order_acquire) >> (address / kGranule % kWordBits);
      if (bits != 0) return address + kGranule * __builtin_ctzl(bits);
      address = StartOfNext(address, kWordSpan);
    }
  }
  return 0;
}

}  // namespace mdtool
