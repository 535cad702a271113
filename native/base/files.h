// File I/O that does not allocate, and that a request to cancel the thread cannot cut short.
#pragma once

#include <string_view>

#include "base/text_buffer.h"

namespace mdtool {

// A descriptor, closed on exec and at the end of the scope.
class File {
 public:
  File(const char* path, int flags);
  explicit File(int descriptor) : descriptor_(descriptor) {}
  ~File() { Close(); }
  File(const File&) = delete;
  File& operator=(const File&) = delete;

  void Close();
  bool is_open() const { return descriptor_ >= 0; }
  int descriptor() const { return descriptor_; }

 private:
  int descriptor_;
};

// These leave the cause of a failure in errno.
bool WriteAll(int descriptor, const void* bytes, size_t size);
// Leaves in `rest` what was not written.
bool WriteRest(int descriptor, std::string_view& rest);
bool ReadFile(const char* path, TextBuffer& text);

// Like strerror, but in English: translating takes locks, and allocates.
const char* ErrorText(int error);

}  // namespace mdtool
