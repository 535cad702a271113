// The statistics of the allocator beneath the shim, in its own words.
#include <cstdio>

#include "base/log.h"
#include "shim/entry/next_allocator.h"
#include "shim/output/outputs.h"

namespace mdtool {
namespace {

bool AppendJemallocStats(TextBuffer& text) {
  const auto print = next_allocator.stats_print;
  if (print == nullptr) return false;
  print([](void* context, const char* part) { static_cast<TextBuffer*>(context)->Printf("%s", part); }, &text, "");
  return true;
}

// glibc and Scudo each have their own.
bool AppendMallocInfo(TextBuffer& text) {
  const auto print = next_allocator.info;
  cookie_io_functions_t functions{};
  functions.write = [](void* context, const char* part, size_t size) {
    static_cast<TextBuffer*>(context)->Append(part, size);
    return static_cast<ssize_t>(size);
  };
  FILE* stream = print == nullptr ? nullptr : fopencookie(&text, "w", functions);
  if (stream == nullptr) return false;
  // The stream then needs no buffer from the heap that is being described.
  setbuf(stream, nullptr);
  const bool is_printed = print(0, stream) == 0;
  return fclose(stream) == 0 && is_printed;
}

}  // namespace

void LogAllocatorStats() {
  LogWriter log(Priority::kInfo);
  log.Line("Logging allocator stats...");
  TextBuffer text;
  if (AppendJemallocStats(text) || AppendMallocInfo(text)) {
    log.Line("%s", text.data());
  } else {
    log.Flush();
    LogWriter(Priority::kError).Line("mallopt(M_LOG_STATS, 0) call failed.");
  }
}

}  // namespace mdtool
