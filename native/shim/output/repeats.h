// An error in a loop is logged once, and then counted. Nothing here takes a lock.
#pragma once

#include <cstdint>
#include <initializer_list>

#include "unwind/stack.h"

namespace mdtool {

uint64_t HashOfParts(std::initializer_list<uint64_t> parts);

// The same for each depth of a recursion.
uint64_t HashOfCalls(StackId stack);

struct ErrorIdentity {
  uintptr_t address;
  uint64_t key;   // Equal for errors that a report would show as one.
  uint64_t site;  // Equal also where they differ only in their size, or in the depth of a recursion.
  // A bad access can fault on each page of one block.
  bool counts_once_a_block = false;
};

// Counts the error. True if it is to be logged, which must follow at once.
bool IsNewError(const ErrorIdentity& error);

// For damage that an error which is known by its key will leave behind. From then on, `damage` stands for that error.
void NoteDamageOf(uint64_t key, uint64_t damage);
bool IsKnownDamage(uint64_t damage);
void CountDamage(uint64_t damage);

// The counts that have risen since they were last logged.
void LogRepeats();

size_t LoggedErrorCount();

// A fork's child has a log of its own.
void ForgetErrors();

}  // namespace mdtool
