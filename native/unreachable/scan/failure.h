#pragma once

#include <cstdarg>
#include <cstdio>

namespace mdtool {

// Why a scan has no result: the cause and the fix, in sentences. Plain data, so that it can go through a pipe.
class Failure {
 public:
  // Those that a caller acts on.
  enum class Cause { kOther, kOutOfMemory, kCorruptHeap, kThreadRan };

  // Keeps the first cause, which is the true one. Returns false, for the caller to pass on.
  __attribute__((format(printf, 2, 3))) bool Set(const char* format, ...) {
    if (happened()) return false;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text_, sizeof text_, format, arguments);
    va_end(arguments);
    return false;
  }
  // Goes before Set.
  Failure& Because(Cause cause) {
    if (!happened()) cause_ = cause;
    return *this;
  }
  bool SetOutOfMemory() {
    return Because(Cause::kOutOfMemory).Set("There was not enough memory for the scan. Free some, or raise the limit.");
  }

  Cause cause() const { return cause_; }
  bool happened() const { return text_[0] != '\0'; }
  const char* text() const { return text_; }

 private:
  Cause cause_ = Cause::kOther;
  char text_[400] = {};
};

}  // namespace mdtool
