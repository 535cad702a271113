#pragma once

#include "unreachable/scan/allocator.h"

namespace mdtool {

// The interface of the allocator that this process uses. False if it offers none and is not glibc's.
bool FindAllocator(Allocator& allocator);

}  // namespace mdtool
