#include "unreachable/threads/thread_status.h"

#include <dirent.h>
#include <fcntl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cerrno>
#include <cstdio>
#include <cstdlib>

#include "base/files.h"

namespace mdtool {

ThreadFile::ThreadFile(ThreadId thread, const char* name) {
  snprintf(path, sizeof path, "/proc/%d/task/%d/%s", thread.pid, thread.tid, name);
}

// /proc/self shows no memory once the first thread has ended, but it is all that an emulator has.
ThreadFile::ThreadFile(const char* name) {
  snprintf(path, sizeof path, "/proc/%s/%s", syscall(SYS_gettid) == getpid() ? "self" : "thread-self", name);
}

ThreadFile::ThreadFile(ThreadId thread, const char* folder, int number) {
  snprintf(path, sizeof path, "/proc/%d/task/%d/%s%d", thread.pid, thread.tid, folder, number);
}

bool ListThreads(pid_t pid, PrivateVector<pid_t>& tids) {
  char path[40];
  snprintf(path, sizeof path, "/proc/%d/task", pid);
  const File folder(path, O_RDONLY | O_DIRECTORY);
  tids.clear();
  alignas(dirent64) char entries[1024];
  for (;;) {
    const long length = syscall(SYS_getdents64, folder.descriptor(), entries, sizeof entries);
    if (length <= 0) return length == 0 && !tids.failed();
    for (long offset = 0; offset < length;) {
      const auto* entry = reinterpret_cast<const dirent64*>(entries + offset);
      if (entry->d_name[0] != '.') tids.push_back(static_cast<pid_t>(strtol(entry->d_name, nullptr, 10)));
      offset += entry->d_reclen;
    }
  }
}

std::optional<uint64_t> NumberAfter(const char* text, const char* label, int base) {
  const char* found = strstr(text, label);
  if (found == nullptr) return {};
  return strtoull(found + strlen(label), nullptr, base);
}

std::optional<uint64_t> NumberIn(const ThreadFile& file, const char* label, int base) {
  TextBuffer text;
  if (!ReadFile(file.path, text)) return {};
  return NumberAfter(text.data(), label, base);
}

ThreadStatus StatusOf(ThreadId thread) {
  TextBuffer text;
  if (!ReadFile(ThreadFile(thread, "status").path, text)) return {errno == ENOENT || errno == ESRCH, false, 0, 0, 0};
  const auto has = [&](const char* words) { return strstr(text.data(), words) != nullptr; };
  const auto number = [&](const char* label, int base = 10) {
    return NumberAfter(text.data(), label, base).value_or(0);
  };
  return {has("\nState:\tZ") || has("\nState:\tX"), has("\nState:\tS"), static_cast<pid_t>(number("\nTracerPid:")),
          number("\nvoluntary_ctxt_switches:") + number("\nnonvoluntary_ctxt_switches:"), number("\nSigCgt:", 16)};
}

// 232 0x3 0x7ffc60d2 0x1 0x3e8 0x0 0x0 0x7ffc60c8 0x7f0e12a4      Or "-1" and the last two, or "running".
std::optional<BlockedCall> BlockedCallOf(ThreadId thread) {
  const File file(ThreadFile(thread, "syscall").path, O_RDONLY);
  char line[256] = {};
  if (syscall(SYS_read, file.descriptor(), line, sizeof line - 1) <= 0 || *line == 'r') return {};
  char* next = line;
  const auto word = [&] { return static_cast<uintptr_t>(strtoull(next, &next, 16)); };
  BlockedCall blocked{{strtol(line, &next, 10), {}}, 0, 0};
  for (uintptr_t& argument : blocked.call.arguments) argument = blocked.call.number < 0 ? 0 : word();
  blocked.sp = word();
  blocked.pc = word();
  return blocked;
}

}  // namespace mdtool
