#include "base/log.h"

#include <fcntl.h>
#include <sched.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <climits>
#include <cstdio>
#include <ctime>

#include "base/files.h"
#include "base/hidden_child.h"
#include "base/scoped_errno.h"

namespace mdtool {
namespace {

// Out of the way of programs that count on the lowest free descriptor, and below the usual limit of 1024.
constexpr int kSpareDescriptorFloor = 900;

constexpr char kFactTag[] = "mdtool";

char path_pattern[PATH_MAX];
bool was_opened;

// A descriptor of ours, which the program may have closed, and whose number it may have used again.
struct KeptFile {
  int descriptor = -1;
  struct stat64 status {};

  bool IsAt(int number) const {
    struct stat64 now;
    return fstat64(number, &now) == 0 && now.st_dev == status.st_dev && now.st_ino == status.st_ino;
  }
};

KeptFile spare_stderr;
KeptFile held_log;
std::atomic<unsigned> failed_writes;

// Many programs close standard error as they exit, and a closed number can come back as a file that we must not spoil.
int StandardError() {
  if (!was_opened || spare_stderr.IsAt(STDERR_FILENO)) return STDERR_FILENO;
  return spare_stderr.IsAt(spare_stderr.descriptor) ? spare_stderr.descriptor : -1;
}

void AppendLogPath(TextBuffer& path) {
  for (const char* next = path_pattern; *next != '\0'; ++next) {
    if (next[0] == '%' && next[1] == 'p') {
      path.Printf("%d", getpid());
      ++next;
    } else {
      path.Append(next, 1);
    }
  }
}

// As a rule the file is opened for each write, so it does not matter what the program has done to its descriptors.
bool AppendRest(const char* path, std::string_view& rest) {
  if (const int held = HeldLogDescriptor(); held >= 0) return WriteRest(held, rest);
  const File file(path, O_WRONLY | O_CREAT | O_APPEND);
  return file.is_open() && WriteRest(file.descriptor(), rest);
}

// A child has limits and a table of descriptors of its own, in which it can make room.
bool AppendFromChild(const char* path, std::string_view& rest) {
  auto append = [&] {
    for (const auto resource : {RLIMIT_NOFILE, RLIMIT_FSIZE}) {
      rlimit limit{};
      getrlimit(resource, &limit);
      limit.rlim_cur = limit.rlim_max;
      setrlimit(resource, &limit);
    }
    syscall(SYS_close, 0);
    AppendRest(path, rest);
  };
  HiddenChild child;
  return child.Start(CLONE_VM | CLONE_FS | CLONE_VFORK, append) && child.Wait(Deadline(1)) && rest.empty();
}

bool AppendToFile(const TextBuffer& text) {
  TextBuffer path;
  AppendLogPath(path);
  std::string_view rest(text.data(), text.size());
  return AppendRest(path.data(), rest) || ((errno == EMFILE || errno == EFBIG) && AppendFromChild(path.data(), rest));
}

// The reader must learn that something is missing.
void ReportFailedWrites() {
  const unsigned count = failed_writes.exchange(0);
  if (count == 0) return;
  const LogPrefix prefix(getpid(), getpid(), Priority::kInfo, kFactTag);
  TextBuffer text;
  text.Printf("%s{\"fact\":\"loss\",\"kind\":\"unwritten-lines\",\"count\":%u}\n", prefix.text, count);
  if (!AppendToFile(text)) failed_writes += count;
}

int SpareDescriptorFloor() {
  constexpr rlim_t kRoom = 16;
  rlimit limit{};
  getrlimit(RLIMIT_NOFILE, &limit);
  if (limit.rlim_cur >= kSpareDescriptorFloor + kRoom) return kSpareDescriptorFloor;
  return static_cast<int>(limit.rlim_cur > 2 * kRoom ? limit.rlim_cur - kRoom : limit.rlim_cur);
}

// The program that started this one may have had to hold the log open.
void AdoptHeldLog() {
  constexpr int kNumbersTried = 16;
  for (int floor = SpareDescriptorFloor(), number = floor; number < floor + kNumbersTried; ++number) {
    if (fcntl(number, F_GETFD) < 0) continue;
    char link[32], target[PATH_MAX];
    snprintf(link, sizeof link, "/proc/self/fd/%d", number);
    const ssize_t length = readlink(link, target, sizeof target - 1);
    if (length < 0) continue;
    target[length] = '\0';
    // After pivot_root, the old root is a folder of the new one.
    const size_t skipped = length - std::min<size_t>(length, strlen(path_pattern));
    if (strcmp(target + skipped, path_pattern) == 0 && fstat64(number, &held_log.status) == 0)
      held_log.descriptor = number;
  }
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
  fstat64(STDERR_FILENO, &spare_stderr.status);
  if (path == nullptr || *path == '\0') {
    spare_stderr.descriptor = fcntl(STDERR_FILENO, F_DUPFD_CLOEXEC, kSpareDescriptorFloor);
    return;
  }
  // Made absolute, so that the log stays put when the program changes folder.
  size_t length = 0;
  if (path[0] != '/' && getcwd(path_pattern, sizeof path_pattern) != nullptr) length = strlen(path_pattern);
  snprintf(path_pattern + length, sizeof path_pattern - length, "%s%s", length > 0 ? "/" : "", path);
  AdoptHeldLog();
}

bool IsLogPerProcess() { return strstr(path_pattern, "%p") != nullptr; }

void HoldLogOpen() {
  const ScopedErrnoRestore errno_restore;
  if (path_pattern[0] == '\0' || HeldLogDescriptor() >= 0) return;
  TextBuffer path;
  AppendLogPath(path);
  const File file(path.data(), O_WRONLY | O_CREAT | O_APPEND);
  if (fstat64(file.descriptor(), &held_log.status) != 0) return;
  held_log.descriptor = fcntl(file.descriptor(), F_DUPFD, SpareDescriptorFloor());
}

int HeldLogDescriptor() {
  if (held_log.descriptor < 0) return -1;
  const ScopedErrnoRestore errno_restore;
  return held_log.IsAt(held_log.descriptor) ? held_log.descriptor : -1;
}

bool IsHeldLog(int descriptor) { return descriptor == held_log.descriptor && HeldLogDescriptor() >= 0; }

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
  if (message_.failed()) ++failed_writes;
  const char* line = message_.data();
  do {
    const size_t length = strcspn(line, "\n");
    Add(prefix_, line, length);
    line += length;
  } while (*line != '\0' && *++line != '\0');
}

void LogWriter::FactLine(const TextBuffer& json) {
  const ScopedErrnoRestore errno_restore;
  if (json.failed()) ++failed_writes;
  Add({getpid(), syscall(SYS_gettid), Priority::kInfo, kFactTag}, json.data(), json.size());
}

void LogWriter::Add(const LogPrefix& prefix, const char* line, size_t length) {
  // A pipe keeps a write in one piece only up to PIPE_BUF; a file keeps any append.
  const size_t batch_bytes = path_pattern[0] == '\0' ? PIPE_BUF : kReserveBytes / 2;
  const size_t prefix_length = strlen(prefix.text);
  if (pending_.size() + prefix_length + length >= batch_bytes) Flush();
  pending_.Append(prefix.text, prefix_length);
  pending_.Append(line, length);
  pending_.Append("\n", 1);
}

void LogWriter::Flush() {
  const ScopedErrnoRestore errno_restore;
  if (pending_.size() == 0) return;
  const bool has_file = path_pattern[0] != '\0';
  if (has_file) ReportFailedWrites();
  if (!has_file || !AppendToFile(pending_)) {
    if (has_file) ++failed_writes;
    WriteAll(StandardError(), pending_.data(), pending_.size());
  }
  pending_.Clear();
}

}  // namespace mdtool
