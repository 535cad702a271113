#pragma once

#include <cstdarg>
#include <cstdio>

namespace mdtool {

// Why a scan has no result: the cause and the fix, in sentences. Plain data, so that it can go through a pipe.
class Failure {
 public:
  // Keeps the first cause, which is the true one. Returns false, for the caller to pass on.
  __attribute__((format(printf, 2, 3))) bool Set(const char* format, ...) {
    if (happened()) return false;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text_, sizeof text_, format, arguments);
    va_end(arguments);
    return false;
  }
  bool SetOutOfMemory() { return Set("There was not enough memory for the scan. Free some, or raise the limit."); }

  bool happened() const { return text_[0] != '\0'; }
  const char* text() const { return text_; }

 private:
  char text_[400] = {};
};

}  // namespace mdtool
