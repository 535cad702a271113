// Writes a tombstone when a fault or an abort is about to kill the process, which then dies as it would have.
#pragma once

namespace mdtool {

void WatchCrashSignals();

// If another thread has crashed, this one must not end the process first.
void AwaitDeathIfCrashing();

}  // namespace mdtool
