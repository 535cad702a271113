// The JSON that `mdtool-scan PID --heap` prints. src/model has its fields.
#pragma once

#include "scanner/heap/snapshot.h"

namespace mdtool {

// On the terms of Sweep. Empty if it fails. Only `with_contents` do rows have previews of their text.
std::string DescribeHeap(const Snapshot& snapshot, const SymbolFiles& symbol_files, bool with_contents,
                         Failure& failure);

}  // namespace mdtool
