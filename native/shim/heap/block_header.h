#pragma once

#include <cstdint>

#include "unwind/stack.h"

namespace mdtool {

// Block gives its fields their meaning.
struct BlockHeader {
  uint64_t fields;
  StackId stack;
  uint32_t tag;
};

}  // namespace mdtool
