// Which parts of the stacks hold no roots. Where that is not sure, a part stays a root.
#pragma once

#include "unreachable/scan/process_state.h"
#include "unreachable/threads/thread_descriptor.h"

namespace mdtool {

class ThreadStacks {
 public:
  explicit ThreadStacks(const ProcessState& process) : process_(process) {}

  bool CanBeIn(const Mapping& mapping) const;
  // Looks for stacks whose top is in `range`, a part of the mapping that can be read.
  void Search(AddressRange range, const Mapping& mapping) { FindThreadDescriptors(range, mapping, descriptors_); }

  // After the last Search. Dead are the frames below a running thread's stack pointer, and all frames of an ended
  // thread. Once that cannot be joined any more, so are its descriptor and its thread-local variables, and the blocks
  // that glibc keeps for the next thread on that stack go to `cached_blocks`.
  void AddDeadParts(const BlockIndex& blocks, PrivateVector<AddressRange>& dead,
                    PrivateVector<BlockId>& cached_blocks) const;

  const PrivateVector<ThreadDescriptor>& descriptors() const { return descriptors_; }
  bool failed() const { return descriptors_.failed(); }

 private:
  const ProcessState& process_;
  PrivateVector<ThreadDescriptor> descriptors_;
};

}  // namespace mdtool
