// A program that calls from the same place again often has the same stack. A route lists the words that a walk read on
// its way. If they are unchanged, so is the stack, and that takes far less time to see than to walk again.
#pragma once

#include "unwind/stack.h"

namespace mdtool {

struct Junction;

class RouteSearch {
 public:
  RouteSearch(const CallerFrame& caller, size_t max_frames) : caller_(caller), max_frames_(max_frames) {}

  // kNoStack if no route holds.
  StackId Find();

  // After that, tells what a walk with cached rules has found.
  void Learn(StackId id) const {
    if (last_junction_ != nullptr) LearnAtJunction(id);
  }

 private:
  void LearnAtJunction(StackId id) const;

  const CallerFrame& caller_;
  const size_t max_frames_;
  Junction* last_junction_ = nullptr;
};

// Once a library has gone, the same words may mean other code.
void ForgetRoutes();

}  // namespace mdtool
