#include "scanner/report.h"

#include <unistd.h>

#include <cinttypes>
#include <map>
#include <string>

#include "scanner/remote_frames.h"
#include "scanner/type_names.h"
#include "symbols/demangle.h"
#include "unreachable/scan/leak_text.h"

namespace mdtool {
namespace {

// Writes the text as lines of the target's log, and clears it.
bool PrintLines(pid_t pid, Priority priority, TextBuffer& text) {
  const LogPrefix prefix(pid, pid, priority, kScanLogTag);
  static std::string lines;
  lines.clear();
  for (const char* line = text.data(); *line != '\0';) {
    const size_t length = strcspn(line, "\n") + 1;
    lines.append(prefix.text).append(line, length);
    line += length;
  }
  const bool is_whole = !text.failed();
  text.Clear();
  return is_whole && WriteAll(STDOUT_FILENO, lines.data(), lines.size());
}

}  // namespace

bool PrintReport(const Report& report, bool with_contents) {
  constexpr size_t kBatchBytes = 32 << 10;
  const pid_t pid = report.target.pid();
  const Allocator& allocator = report.allocator;
  TextBuffer text;
  AppendScanStart(pid, report.target.program(), "from outside", text);
  text.Printf("Threads were paused for %" PRIu64 " us\n", report.pause_microseconds);
  if (allocator.usable_sizes_of != nullptr) text.Printf("Sizes are usable sizes of %s\n", allocator.usable_sizes_of);
  if (!PrintLines(pid, Priority::kInfo, text)) return false;
  AppendGap(report.result.totals, text);
  if (!PrintLines(pid, Priority::kError, text)) return false;
  text.Printf("%s\n", kScanDone);
  if (!PrintLines(pid, Priority::kInfo, text)) return false;
  AppendTotals(report.result.totals, text);

  InitDemangler();
  TypeNames types(report.target, report.mappings);
  RemoteFrames frames(report.target, report.images, report.mappings);
  // Leaks with no stack fold by size and type, and there can be millions. A few of a group show what it holds.
  constexpr size_t kContentsPerGroup = 8;
  std::map<std::pair<size_t, const char*>, size_t> stackless_counts;
  for (const LeakRecord& leak : report.result.leaks) {
    AppendFigures(leak, text);
    uintptr_t first_word = 0;
    if (leak.size >= sizeof first_word) memcpy(&first_word, leak.contents, sizeof first_word);
    const char* type = types.OfFirstWord(first_word);
    if (type != nullptr) text.Printf("   type: %s\n", type);
    if (with_contents && (leak.frame_count > 0 || ++stackless_counts[{leak.size, type}] <= kContentsPerGroup)) {
      AppendContents(leak, text);
    }
    if (leak.frame_count > 0) {
      // The record has only the first frames.
      uintptr_t pcs[kMaxFrames];
      const ssize_t depth = allocator.backtrace(reinterpret_cast<void*>(leak.address), pcs, kMaxFrames);
      frames.Append({pcs, static_cast<size_t>(depth)}, text);
    }
    if (text.size() >= kBatchBytes && !PrintLines(pid, Priority::kError, text)) return false;
  }
  return PrintLines(pid, Priority::kError, text);
}

}  // namespace mdtool
