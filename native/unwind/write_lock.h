#pragma once

#include "base/spin_lock.h"

namespace mdtool {

// Held to add to the modules, the call sites or the depot. Never call the dynamic loader under it: the loader
// allocates while it holds its own locks.
alignas(64) inline SpinLock unwinder_write_lock;

}  // namespace mdtool
