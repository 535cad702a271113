// The ways in which a process ends. The exit checks run once, at the first, and the process then ends as it would have.
#pragma once

namespace mdtool {

// While the shim starts.
void WatchEndingSignals();

// Takes libc's locks, so not while the shim starts.
void WatchExits();

// In the parent, as a fork returns.
void CheckIfForkEndsProcess();

// In a fork's child.
void ForgetEnding();

}  // namespace mdtool
