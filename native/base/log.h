// The log: logcat's threadtime format, in the file that MDTOOL_LOG names or on standard error.
#pragma once

#include "base/text_buffer.h"

namespace mdtool {

// Call once, before anything is logged. `path` may be null; `%p` in it stands for the pid.
void OpenLog(const char* path);

// Whether each pid has a file of its own.
bool IsLogPerProcess();

// Call before the process may lose the right to open the log, as it does when it becomes another user.
void HoldLogOpen();
// The descriptor that holds it open, or -1. It is for writing only, and lasts through exec.
int HeldLogDescriptor();
// For any other descriptor it makes no system call.
bool IsHeldLog(int descriptor);

enum class Priority : char { kInfo = 'I', kError = 'E', kFatal = 'F' };

// What opens each line that is written now.
struct LogPrefix {
  LogPrefix(int pid, long tid, Priority priority, const char* tag);

  char text[80];
};

// Lines that belong together. They are written whole, at the latest when the writer is destroyed, and never cut.
class LogWriter {
 public:
  explicit LogWriter(Priority priority, const char* tag = "malloc_debug");
  ~LogWriter() { Flush(); }
  LogWriter(const LogWriter&) = delete;
  LogWriter& operator=(const LogWriter&) = delete;

  // Each line of the text gets the prefix. A final newline adds no line.
  void Line(const char* format, ...) __attribute__((format(printf, 2, 3)));
  // Adds a fact, which has a tag of its own.
  void FactLine(const TextBuffer& json);
  void Flush();

 private:
  void Add(const LogPrefix& prefix, const char* line, size_t length);

  const LogPrefix prefix_;
  TextBuffer message_;
  TextBuffer pending_;
};

}  // namespace mdtool
