// Finds the memory of a program that does not come from the shim, and so is not checked.
#pragma once

namespace mdtool {

// As the process ends. Each one is logged as a loss.
void LogBlindSpots();

}  // namespace mdtool
