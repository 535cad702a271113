// What is collected of a process while its threads stand still. The rest is its memory, at the same addresses.
#pragma once

#include "unreachable/mark/mappings.h"

namespace mdtool {

struct ThreadPosition {
  uintptr_t pc;
  uintptr_t lowest_live_address;  // The stack pointer, less the red zone.
  uintptr_t thread_pointer;
  // Only of a thread that has been stopped.
  int tid = 0;
  size_t first_register = 0;
};

struct ProcessState {
  PrivateVector<ThreadPosition> threads;
  PrivateVector<uintptr_t> registers;  // Of all threads.
  Mappings mappings;
};

}  // namespace mdtool
