// Runs DWARF call frame instructions, following only the CFA, the frame pointer and the return address.
#pragma once

#include "unwind/byte_reader.h"
#include "unwind/frame_rule.h"

namespace mdtool {

struct CfiProgram {
  ByteReader common_instructions;
  ByteReader function_instructions;
  uint64_t code_alignment;
  int64_t data_alignment;
  uint64_t return_address_register;
};

// The rule in force `offset` bytes into the function.
FrameRule RunCfi(const CfiProgram& program, uintptr_t offset);

}  // namespace mdtool
