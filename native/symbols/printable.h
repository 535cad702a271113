#pragma once

#include <cstring>
#include <string_view>

#include "base/private_memory.h"

namespace mdtool {

// Null if memory has run out.
inline char* CopyForever(std::string_view text) {
  auto* copy = static_cast<char*>(AllocateForever(text.size() + 1));
  if (copy != nullptr) memcpy(copy, text.data(), text.size());
  return copy;
}

// A copy that cannot break a line or drive a terminal: each control character becomes a question mark.
inline const char* PrintableCopy(std::string_view text) {
  char* copy = CopyForever(text);
  if (copy == nullptr) return "?";
  for (size_t i = 0; i < text.size(); ++i) {
    if (static_cast<unsigned char>(copy[i]) < ' ' || copy[i] == '\x7f') copy[i] = '?';
  }
  return copy;
}

}  // namespace mdtool
