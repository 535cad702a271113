// Which addresses are live blocks: a bit for each possible address, in a three-level radix tree. It takes no lock, and
// it is asked before a header is read, so that a wild pointer is never followed.
#pragma once

#include <atomic>
#include <climits>
#include <cstddef>
#include <cstdint>

namespace mdtool {

class LiveMap {
 public:
  using Word = std::atomic<uintptr_t>;

  // False if memory ran out.
  bool Add(uintptr_t address) {
    Word* word = WordOf(address);
    if (word == nullptr) word = CreateWordOf(address);
    if (word != nullptr) word->fetch_or(BitOf(address), std::memory_order_release);
    return word != nullptr;
  }

  // False if it was not there. Of two threads that free one block at once, just one succeeds.
  bool Remove(uintptr_t address) { return Remove(WordOf(address), address); }
  static bool Remove(Word* word, uintptr_t address) {
    const uintptr_t bit = BitOf(address);
    return word != nullptr && (word->fetch_and(~bit, std::memory_order_acquire) & bit) != 0;
  }

  bool Contains(uintptr_t address) const {
    const Word* word = WordOf(address);
    return word != nullptr && (word->load(std::memory_order_acquire) & BitOf(address)) != 0;
  }

  // Where the address has its bit, or null. For a caller that has other work to do while the word is fetched.
  Word* WordOf(uint64_t address) const {
    if (!CanHold(address)) return nullptr;
    const Branch* branch = branches_[address / kBranchSpan].load(std::memory_order_acquire);
    if (branch == nullptr) return nullptr;
    Leaf* leaf = branch->leaves[address / kLeafSpan % kFanOut].load(std::memory_order_acquire);
    return leaf == nullptr ? nullptr : &leaf->words[address % kLeafSpan / kWordSpan];
  }

  // The first live address from `start` on, or 0.
  uintptr_t FirstFrom(uint64_t start) const;

  template <typename Visit>
  void ForEach(Visit visit) const {
    for (uintptr_t address = FirstFrom(0); address != 0; address = FirstFrom(uint64_t{address} + 1)) visit(address);
  }

 private:
  // Every allocator aligns to this.
  static constexpr size_t kGranule = 2 * sizeof(void*);
  static constexpr size_t kWordBits = CHAR_BIT * sizeof(uintptr_t);
  static constexpr size_t kWordSpan = kGranule * kWordBits;
  static constexpr size_t kFanOut = 4096;
  // Every exit and exec reads each leaf from end to end, at a page fault for each 4 KiB.
  static constexpr uint64_t kLeafSpan = 1 << 24;
  static constexpr uint64_t kBranchSpan = kLeafSpan * kFanOut;
  static constexpr uint64_t kTreeSpan = kBranchSpan * kFanOut;

  struct Leaf {
    Word words[kLeafSpan / kWordSpan];
  };
  struct Branch {
    std::atomic<Leaf*> leaves[kFanOut];
  };

  static uintptr_t BitOf(uintptr_t address) { return uintptr_t{1} << (address / kGranule % kWordBits); }
  static bool CanHold(uint64_t address) { return address < kTreeSpan && address % kGranule == 0; }

  __attribute__((cold)) Word* CreateWordOf(uint64_t address);

  std::atomic<Branch*> branches_[kFanOut];
};

extern LiveMap live_map __attribute__((visibility("hidden")));

}  // namespace mdtool
