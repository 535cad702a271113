// The target's allocator, made fit to list its blocks in a copy.
#pragma once

#include "scanner/remote_image.h"
#include "unreachable/scan/allocator.h"

namespace mdtool {

struct TargetAllocator {
  // Its functions work only once the copy has been taken.
  Allocator interface {};
  // No thread may be executing this during the copy.
  std::vector<AddressRange> code;
  uintptr_t shim_state = 0;

  // For a paused target. The shim can be in mid-change while a thread is in other code, such as memcpy.
  bool IsChanging(const Target& target) const;
};

bool FindTargetAllocator(const Target& target, const std::vector<RemoteImage>& images, TargetAllocator& allocator,
                         Failure& failure);

}  // namespace mdtool
