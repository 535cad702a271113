#pragma once

#include <cstdarg>

#include "base/private_vector.h"

namespace mdtool {

// Text of any length, built without malloc.
class TextBuffer {
 public:
  void Append(const char* text, size_t length);
  void Printf(const char* format, ...) __attribute__((format(printf, 2, 3)));
  void VPrintf(const char* format, va_list arguments) __attribute__((format(printf, 2, 0)));
  void Clear() { characters_.clear(); }

  // Always followed by a NUL.
  const char* data() const { return characters_.empty() ? "" : characters_.data(); }
  size_t size() const { return characters_.size(); }
  bool failed() const { return characters_.failed(); }

 private:
  // Room for `length` more characters and a NUL, or null.
  char* Extend(size_t length);

  PrivateVector<char> characters_;
};

}  // namespace mdtool
