#include "base/text_buffer.h"

#include <cstdio>

namespace mdtool {

char* TextBuffer::Extend(size_t length) {
  const size_t start = size();
  if (!characters_.resize(start + length + 1)) return nullptr;
  characters_.pop_back();
  return characters_.data() + start;
}

void TextBuffer::Append(const char* text, size_t length) {
  if (char* room = Extend(length)) memcpy(room, text, length);
}

void TextBuffer::Printf(const char* format, ...) {
  va_list arguments;
  va_start(arguments, format);
  VPrintf(format, arguments);
  va_end(arguments);
}

void TextBuffer::VPrintf(const char* format, va_list arguments) {
  char line[256];
  va_list again;
  va_copy(again, arguments);
  const int length = vsnprintf(line, sizeof line, format, arguments);
  if (length >= static_cast<int>(sizeof line)) {
    if (char* room = Extend(length)) vsnprintf(room, length + 1, format, again);
  } else if (length > 0) {
    Append(line, length);
  }
  va_end(again);
}

}  // namespace mdtool
