// A fork leaves out what the program marked with MADV_DONTFORK, as V8 marks its whole heap. The mark is not lifted,
// since a device may be writing there. That memory is copied before the fork, and put in its place in the child.
#pragma once

#include "unreachable/mark/mappings.h"

namespace mdtool {

class UnforkedMemory {
 public:
  // Copies the anonymous mappings that fit a budget. Only a list from /proc/self/smaps tells which ones are marked.
  explicit UnforkedMemory(const Mappings& mappings);
  ~UnforkedMemory();
  UnforkedMemory(const UnforkedMemory&) = delete;
  UnforkedMemory& operator=(const UnforkedMemory&) = delete;

  // In the child, before it maps anything into the gaps.
  void PutInPlace() const;

 private:
  struct Copy {
    void* memory;
    AddressRange place;
  };

  PrivateVector<Copy> copies_;
};

}  // namespace mdtool
