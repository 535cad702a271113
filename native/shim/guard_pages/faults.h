#pragma once

#include "shim/signals/chain.h"

namespace mdtool {

// If the signal is a fault on a guard page or a freed block, reports the access and lets it go on. Else false.
bool HandleGuardPageFault(const Delivery& delivery);

}  // namespace mdtool
