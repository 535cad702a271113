#include "unreachable/scan/leak_text.h"

#include <algorithm>
#include <cinttypes>

#include "base/fact.h"
#include "symbols/frame_text.h"

namespace mdtool {
namespace {

constexpr char kScanLogTag[] = "libmemunreachable";

#if defined(__x86_64__)
constexpr char kAbi[] = "x86_64";
#elif defined(__i386__)
constexpr char kAbi[] = "x86";
#else
constexpr char kAbi[] = "arm64";
#endif

const char* Plural(size_t count) { return count == 1 ? "" : "s"; }

void AppendAmount(const char* verb, const char* adjective, const Amount& amount, TextBuffer& text) {
  if (amount.blocks == 0) return;
  text.Printf("   %s %zu %sunreachable bytes in %zu allocation%s\n", verb, amount.bytes, adjective, amount.blocks,
              Plural(amount.blocks));
}

StackId StackOfLeak(const LeakRecord& leak) {
  if (leak.stack != kNoStack) return static_cast<StackId>(leak.stack);
  return AdoptStack({leak.frames, std::min(leak.frame_count, LeakRecord::kFrames)});
}

void AppendFigures(const LeakRecord& leak, TextBuffer& text) {
  text.Printf("  %zu bytes unreachable at %" PRIxPTR "\n", leak.size, leak.address);
  AppendAmount("referencing", "", leak.referenced, text);
  AppendAmount("and", "similar ", leak.similar, text);
  AppendAmount("referencing", "", leak.similar_referenced, text);
}

//    7a1c2e4010: 40 50 2e 1c 7a 00 00 00                         @P..z...
void AppendContents(const LeakRecord& leak, TextBuffer& text) {
  constexpr size_t kRowBytes = 16;
  constexpr size_t kHexColumns = 3 * kRowBytes;
  const size_t length = std::min(leak.size, sizeof leak.contents);
  if (length < leak.size) {
    text.Printf("   first %zu bytes of contents:\n", length);
  } else {
    text.Printf("   contents:\n");
  }
  for (size_t row = 0; row < length; row += kRowBytes) {
    // By hand, since a printf for each byte would be most of the cost of a long list.
    char columns[kHexColumns + kRowBytes + 1] = {};
    memset(columns, ' ', kHexColumns);
    for (size_t column = 0; column < std::min(kRowBytes, length - row); ++column) {
      const uint8_t byte = leak.contents[row + column];
      columns[3 * column] = "0123456789abcdef"[byte >> 4];
      columns[3 * column + 1] = "0123456789abcdef"[byte & 15];
      columns[kHexColumns + column] = byte >= ' ' && byte <= '~' ? static_cast<char>(byte) : '.';
    }
    text.Printf("   %" PRIxPTR ": %s\n", leak.address + row, columns);
  }
}

}  // namespace

void LogScanStart(pid_t pid, const char* program, const char* trigger) {
  LogWriter log(Priority::kInfo, kScanLogTag);
  log.Line("collecting thread info for process %d...", pid);
  Fact fact("scan", &log);
  fact.Text("trigger", trigger);
  fact.Text("program", program);
}

void LogScanFailure(const char* cause) { Fact("scan-failed").Text("cause", cause); }

void LogScanOutcome(const ScanResult& result, const char* usable_sizes_of) {
  if (result.failure.happened()) return LogScanFailure(result.failure.text());
  const ScanTotals& totals = result.totals;
  const Amount &unreachable = totals.unreachable, &live = totals.live;
  LogWriter(Priority::kInfo, kScanLogTag).Line("unreachable memory detection done");
  LogWriter log(Priority::kError, kScanLogTag);
  {
    Fact fact("scan-done", &log);
    fact.Number("blocks", unreachable.blocks);
    if (usable_sizes_of != nullptr) fact.Text("usableSizesOf", usable_sizes_of);
    if (totals.unstopped.asleep > 0) fact.Number("sleepingThreads", totals.unstopped.asleep);
    if (totals.unstopped.ran > 0) fact.Number("runningThreads", totals.unstopped.ran);
  }
  if (totals.skipped_pages > 0) log.Line("%zu pages skipped due to segfaults", totals.skipped_pages);
  log.Line("%zu bytes in %zu allocation%s unreachable out of %zu bytes in %zu allocation%s", unreachable.bytes,
           unreachable.blocks, Plural(unreachable.blocks), live.bytes, live.blocks, Plural(live.blocks));
}

void LogLeakRecords(const ScanResult& result, bool with_contents) {
  LogWriter log(Priority::kError, kScanLogTag);
  TextBuffer text;
  for (const LeakRecord& leak : result.leaks) {
    text.Clear();
    AppendFigures(leak, text);
    if (with_contents) AppendContents(leak, text);
    log.Line("%s", text.data());
    LogStack(StackOfLeak(leak), Unwinder::kFast, log);
  }
}

void LogLargestReachable(const ScanResult& result) {
  if (result.failure.happened()) return;
  LogWriter log(Priority::kInfo, kScanLogTag);
  for (const auto& [stack, amount] : result.totals.largest_reachable) {
    if (stack == kNoStack) break;
    {
      Fact fact("reachable", &log);
      fact.Number("bytes", amount.bytes);
      fact.Number("blocks", amount.blocks);
    }
    LogStack(stack, Unwinder::kFast, log);
  }
}

void AppendSummary(const Amount& unreachable, TextBuffer& text) {
  text.Printf("  %zu bytes in %zu unreachable allocation%s\n  ABI: '%s'\n\n", unreachable.bytes, unreachable.blocks,
              Plural(unreachable.blocks), kAbi);
}

void AppendLeak(const LeakRecord& leak, bool with_contents, TextBuffer& text) {
  AppendFigures(leak, text);
  if (with_contents) AppendContents(leak, text);
  const StackId stack = StackOfLeak(leak);
  for (size_t frame = 0; frame < StackOf(stack).depth; ++frame) {
    AppendFrameLine(stack, frame, Unwinder::kFast, text);
    text.Append("\n", 1);
  }
}

}  // namespace mdtool
