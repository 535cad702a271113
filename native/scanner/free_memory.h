#pragma once

#include <cstdint>

namespace mdtool {

// How many more bytes this process can use before the machine, or its control group, runs short.
uint64_t AvailableBytes();

}  // namespace mdtool
