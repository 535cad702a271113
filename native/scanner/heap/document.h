// The JSON that `mdtool-scan PID --heap` prints. src/model has its fields.
#pragma once

#include "scanner/heap/snapshot.h"

namespace mdtool {

// On the terms of Sweep. Empty if it fails.
std::string DescribeHeap(const Snapshot& snapshot, const SymbolFiles& symbol_files, Failure& failure);

}  // namespace mdtool
