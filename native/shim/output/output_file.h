#pragma once

#include "base/files.h"
#include "base/text_buffer.h"

namespace mdtool {

constexpr const char* kStacksSuffix = ".stacks";

// A dump in the making. It is written under a hidden name and appears whole, or not at all. A path that is a link,
// a pipe or a device is appended to instead.
class OutputFile {
 public:
  explicit OutputFile(const char* path);
  ~OutputFile();

  // Where the content goes. Call Drain now and then, so that it does not pile up.
  TextBuffer& text() { return text_; }
  void Drain();

  // Gives the file its name, just after `stacks` (which may be null) has got its own. An earlier file of that name
  // becomes `<name>.old1`, or the next free number, and takes its stack file along.
  bool Publish(OutputFile* stacks = nullptr);

  const char* path() const { return path_; }
  bool is_in_place() const { return hidden_path_.size() == 0; }
  // The errno of the first failure, or 0.
  int error() const { return error_; }
  void Fail(int error);

 private:
  File Open();
  void Flush();
  void TakeName();

  const char* const path_;
  TextBuffer hidden_path_;
  TextBuffer text_;
  int error_ = 0;
  const File file_;
};

}  // namespace mdtool
