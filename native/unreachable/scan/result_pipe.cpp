#include "unreachable/scan/result_pipe.h"

#include <poll.h>

#include <cerrno>

#include "base/files.h"

namespace mdtool {
namespace {

struct Header {
  Failure failure;
  ScanTotals totals;
  size_t leak_count;
};

bool ReadAll(int descriptor, void* buffer, size_t size, const Deadline& deadline) {
  for (char* next = static_cast<char*>(buffer); size > 0;) {
    pollfd request{descriptor, POLLIN, 0};
    constexpr int kPollMilliseconds = 100;
    if (poll(&request, 1, kPollMilliseconds) <= 0) {
      if (deadline.HasPassed()) return false;
      continue;
    }
    const ssize_t length = syscall(SYS_read, descriptor, next, size);
    if (length < 0 && errno == EINTR) continue;
    if (length <= 0) return false;
    next += length;
    size -= length;
  }
  return true;
}

}  // namespace

void SendResult(int descriptor, const ScanResult& result) {
  const Header header{result.failure, result.totals, result.leaks.size()};
  WriteAll(descriptor, &header, sizeof header);
  WriteAll(descriptor, result.leaks.data(), result.leaks.size() * sizeof(LeakRecord));
}

bool ReceiveResult(int descriptor, const Deadline& deadline, ScanResult& result) {
  Header header{};
  if (!ReadAll(descriptor, &header, sizeof header, deadline)) return false;
  result.failure = header.failure;
  result.totals = header.totals;
  if (!result.leaks.resize(header.leak_count)) return result.failure.SetOutOfMemory();
  return ReadAll(descriptor, result.leaks.data(), header.leak_count * sizeof(LeakRecord), deadline);
}

}  // namespace mdtool
