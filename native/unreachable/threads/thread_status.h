// What /proc tells of a thread, with no need to stop it.
#pragma once

#include <sys/types.h>

#include <cstdint>
#include <optional>

#include "base/text_buffer.h"

namespace mdtool {

struct ThreadId {
  pid_t pid;
  pid_t tid;
};

// The path of one of a thread's files, such as "status", or "fd/" with a number.
struct ThreadFile {
  ThreadFile(ThreadId thread, const char* name);
  // The calling thread's.
  explicit ThreadFile(const char* name);
  ThreadFile(ThreadId thread, const char* folder, int number);

  char path[80];
};

bool ListThreads(pid_t pid, PrivateVector<pid_t>& tids);

// The number after `label` in a text, or in such a file, if both are there.
std::optional<uint64_t> NumberAfter(const char* text, const char* label, int base);
std::optional<uint64_t> NumberIn(const ThreadFile& file, const char* label, int base = 10);

struct ThreadStatus {
  bool has_ended;
  bool is_asleep;  // In a wait that a signal would end.
  pid_t tracer;
  uint64_t switches;  // How often it has left a processor.
  uint64_t caught_signals;
};

ThreadStatus StatusOf(ThreadId thread);

struct SystemCall {
  long number;  // -1 for none.
  uintptr_t arguments[6];
};

struct BlockedCall {
  SystemCall call;
  uintptr_t sp;
  uintptr_t pc;
};

// Nothing for a thread that is running, or if the kernel does not tell.
std::optional<BlockedCall> BlockedCallOf(ThreadId thread);

}  // namespace mdtool
