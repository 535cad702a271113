// What is collected of a process while its threads stand still. The rest is its memory, at the same addresses.
#pragma once

#include "unreachable/mark/mappings.h"

namespace mdtool {

struct ThreadPosition {
  uintptr_t pc;
  uintptr_t lowest_live_address;  // The stack pointer, less the red zone.
  uintptr_t thread_pointer;       // 0 if it is not known.
  // Not of the thread that asks for a scan.
  int tid = 0;
  size_t first_register = 0;
};

// Threads that were left asleep, so that most of their registers are not known.
struct UnstoppedThreads {
  size_t asleep;
  size_t ran;  // Of those, during the copy.
};

struct ProcessState {
  PrivateVector<ThreadPosition> threads;
  PrivateVector<uintptr_t> registers;  // Of all threads.
  AddressRange dead_frames{};          // Those of `exit`, which lie where a function that has returned had its own.
  Mappings mappings;
};

}  // namespace mdtool
