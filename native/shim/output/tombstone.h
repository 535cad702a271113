// A crash, in the words of Android's debuggerd. Each step may fault or hang, and what the others found still stands.
#pragma once

#include "base/text_buffer.h"
#include "shim/signals/chain.h"
#include "unwind/stack.h"

namespace mdtool {

class Tombstone {
 public:
  explicit Tombstone(const Delivery& delivery);

  void Unwind();
  void FindAbortMessage();
  // The heap block that the fault address lies in or beside, or from which the bad pointer was read.
  void FindBlock();

  enum class Detail { kFunctions, kModules, kAddresses };
  void Log(Detail detail) const;

 private:
  struct NearBlock {
    uintptr_t address = 0;
    size_t size = 0;
    bool is_freed = false;
    ptrdiff_t offset = 0;
    StackId allocation_stack = kNoStack;
    StackId free_stack = kNoStack;
  };

  void FindBlockNear(uintptr_t address, size_t most_distance, bool only_freed);
  void AppendSignal(TextBuffer& text) const;
  void AppendCause(TextBuffer& text) const;

  const Delivery delivery_;
  const CallerFrame place_;
  const bool has_address_;
  uintptr_t fault_address_ = 0;
  bool is_wild_jump_ = false;
  bool is_stack_overflow_ = false;
  const char* access_ = "";
  char abort_message_[512] = {};
  NearBlock block_;
  uintptr_t pcs_[kMaxFrames];
  size_t depth_ = 0;
};

}  // namespace mdtool
