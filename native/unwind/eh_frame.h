#pragma once

#include "unwind/byte_reader.h"
#include "unwind/frame_rule.h"

namespace mdtool {

// Finds the rule for `pc` through the .eh_frame_hdr at `header`. Whatever the bytes, it reads only inside `tables`.
FrameRule ReadFrameRule(AddressRange tables, uintptr_t header, uintptr_t pc);

}  // namespace mdtool
