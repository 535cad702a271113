#include "base/log.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <climits>
#include <cstdio>
#include <ctime>

#include "base/files.h"
#include "base/scoped_errno.h"

namespace mdtool {
namespace {

// Out of the way of programs that count on the lowest free descriptor, and below the usual limit of 1024.
constexpr int kSpareDescriptorFloor = 900;

char path_pattern[PATH_MAX];
bool was_opened;
int spare_stderr = -1;
struct stat original_stderr;

bool IsOriginalStderr(int descriptor) {
  struct stat now;
  return fstat(descriptor, &now) == 0 && now.st_dev == original_stderr.st_dev && now.st_ino == original_stderr.st_ino;
}

// Many programs close standard error as they exit, and a closed number can come back as a file that we must not spoil.
int StandardError() {
  if (!was_opened || IsOriginalStderr(STDERR_FILENO)) return STDERR_FILENO;
  return IsOriginalStderr(spare_stderr) ? spare_stderr : -1;
}

// The file is opened for each write, so it does not matter what the program has done to its descriptors.
bool AppendToFile(const TextBuffer& text) {
  TextBuffer path;
  for (const char* next = path_pattern; *next != '\0'; ++next) {
    if (next[0] == '%' && next[1] == 'p') {
      path.Printf("%d", getpid());
      ++next;
    } else {
      path.Append(next, 1);
    }
  }
  const File file(path.data(), O_WRONLY | O_CREAT | O_APPEND);
  return file.is_open() && WriteAll(file.descriptor(), text.data(), text.size());
}

struct MonthAndDay {
  int month;
  int day;
};

// By hand, since libc's calendar functions take a lock and allocate.
MonthAndDay DateOf(int days_since_1970) {
  constexpr int kMonthDays[] = {31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31};
  int days = days_since_1970 % (4 * 365 + 1);
  for (int month = 0;; ++month) {
    const bool is_leap_february = month == 2 * 12 + 1;
    const int length = kMonthDays[month % 12] + (is_leap_february ? 1 : 0);
    if (days < length) return {month % 12 + 1, days + 1};
    days -= length;
  }
}

}  // namespace

void OpenLog(const char* path) {
  const ScopedErrnoRestore errno_restore;
  was_opened = true;
  fstat(STDERR_FILENO, &original_stderr);
  if (path == nullptr || *path == '\0') {
    spare_stderr = fcntl(STDERR_FILENO, F_DUPFD_CLOEXEC, kSpareDescriptorFloor);
    return;
  }
  // Made absolute, so that the log stays put when the program changes folder.
  size_t length = 0;
  if (path[0] != '/' && getcwd(path_pattern, sizeof path_pattern) != nullptr) length = strlen(path_pattern);
  snprintf(path_pattern + length, sizeof path_pattern - length, "%s%s", length > 0 ? "/" : "", path);
}

LogPrefix::LogPrefix(int pid, long tid, Priority priority, const char* tag) {
  timespec now;
  clock_gettime(CLOCK_REALTIME, &now);
  constexpr int kDaySeconds = 24 * 60 * 60;
  const MonthAndDay date = DateOf(static_cast<int>(now.tv_sec / kDaySeconds));
  const int seconds = static_cast<int>(now.tv_sec % kDaySeconds);
  snprintf(text, sizeof text, "%02d-%02d %02d:%02d:%02d.%03ld %5d %5ld %c %-8s: ", date.month, date.day, seconds / 3600,
           seconds / 60 % 60, seconds % 60, now.tv_nsec / 1000000, pid, tid, static_cast<char>(priority), tag);
}

LogWriter::LogWriter(Priority priority, const char* tag) : prefix_(getpid(), syscall(SYS_gettid), priority, tag) {}

void LogWriter::Line(const char* format, ...) {
  const ScopedErrnoRestore errno_restore;
  message_.Clear();
  va_list arguments;
  va_start(arguments, format);
  message_.VPrintf(format, arguments);
  va_end(arguments);

  // A pipe keeps a write in one piece only up to PIPE_BUF; a file keeps any append.
  const size_t batch_bytes = path_pattern[0] == '\0' ? PIPE_BUF : kReserveBytes / 2;
  const size_t prefix_length = strlen(prefix_.text);
  const char* line = message_.data();
  do {
    const size_t length = strcspn(line, "\n");
    if (pending_.size() + prefix_length + length >= batch_bytes) Flush();
    pending_.Append(prefix_.text, prefix_length);
    pending_.Append(line, length);
    pending_.Append("\n", 1);
    line += length;
  } while (*line != '\0' && *++line != '\0');
}

void LogWriter::Flush() {
  const ScopedErrnoRestore errno_restore;
  if (pending_.size() == 0) return;
  if (path_pattern[0] == '\0' || !AppendToFile(pending_)) WriteAll(StandardError(), pending_.data(), pending_.size());
  pending_.Clear();
}

}  // namespace mdtool
