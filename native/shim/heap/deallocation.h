// verify_deallocation: a block must be given back by the function that pairs with the one that made it.
//
// The shim's operators hand over to the C++ library's, which call malloc and free. Each first leaves word of its call.
#pragma once

#include <utility>

#include "shim/heap/block.h"
#include "shim/output/errors.h"

namespace mdtool {

struct PendingOperator {
  const void* pointer;  // Null for a new.
  size_t size;
  size_t alignment;
  Origin origin;  // kMalloc if there is none.
};

extern __thread PendingOperator pending_operator __attribute__((visibility("hidden")));
// False also where the program has operators of its own, which may pair up in any way.
extern bool verifies_deallocation __attribute__((visibility("hidden")));
extern AddressRange cxx_runtime_code __attribute__((visibility("hidden")));

bool IsCxxRuntime(const char* path);

// `names` are those of all forms of the operators.
void StartVerifyingDeallocation(const char* const* names, size_t count);

// At exit, for a program with the C++ library linked in, whose operators never reach the shim.
void LogIfNoneWereVerified();

// One form of an operator may call another, and then the first counts. 0 stands for no size, or no alignment.
inline void AnnounceOperator(Origin origin, const void* pointer, size_t size, size_t alignment) {
  const PendingOperator& pending = pending_operator;
  const bool is_same_call =
      pending.origin != Origin::kMalloc && pending.pointer == pointer && (pointer != nullptr || pending.size == size);
  if (verifies_deallocation && !is_same_call) pending_operator = {pointer, size, alignment, origin};
}

inline Origin TakeOriginOfAllocation(size_t size, const CallerFrame& caller) {
  PendingOperator& pending = pending_operator;
  // An aligned new rounds the size up. Any other size is from a signal handler that has come between.
  if (pending.origin != Origin::kMalloc && pending.pointer == nullptr &&
      size - pending.size <= std::max<size_t>(pending.alignment, 1)) {
    return std::exchange(pending.origin, Origin::kMalloc);
  }
  return cxx_runtime_code.Contains(caller.return_address) ? Origin::kCxxRuntime : Origin::kMalloc;
}

// `function` is the C function that was called.
inline Deallocation TakeDeallocation(const char* function, const void* pointer) {
  if (pending_operator.pointer != pointer) return {function, Origin::kMalloc};
  const PendingOperator call = std::exchange(pending_operator, {});
  return {call.origin == Origin::kNew ? "delete" : "delete[]", call.origin, call.size, call.alignment};
}

void VerifyCxxDeallocation(Block block, const Deallocation& deallocation, const ErrorContext& context);

// For a block with a true header.
inline void VerifyDeallocation(Block block, const Deallocation& deallocation, const ErrorContext& context) {
  if (block.origin() != Origin::kMalloc || deallocation.origin != Origin::kMalloc) {
    VerifyCxxDeallocation(block, deallocation, context);
  }
}

// An array of objects with destructors begins after a cookie, so the wrong form of delete gets a pointer beside the
// block's. Gives the live block that a pointer that is not live is meant for, or 0.
__attribute__((cold)) uintptr_t BlockBesideCookie(uintptr_t address, const Deallocation& deallocation);

}  // namespace mdtool
