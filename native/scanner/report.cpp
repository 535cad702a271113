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

// The leaks of one size and type that have no stack. There can be millions, and a few show what they hold.
struct StacklessGroup {
  static constexpr size_t kListed = 8;

  // False if the leak is to be listed by itself.
  bool Absorbs(const LeakRecord& leak) {
    if (++count <= kListed) return false;
    if (count == kListed + 1) {
      rest = leak;
    } else {
      rest.similar += {1, leak.size};
      rest.similar_referenced += leak.referenced;
    }
    return true;
  }

  size_t count = 0;
  LeakRecord rest{};
};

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
  std::map<std::pair<size_t, const char*>, StacklessGroup> stackless;
  const auto append_head = [&](const LeakRecord& leak, const char* type) {
    AppendFigures(leak, text);
    if (type != nullptr) text.Printf("   type: %s\n", type);
  };
  for (const LeakRecord& leak : report.result.leaks) {
    uintptr_t first_word = 0;
    if (leak.size >= sizeof first_word) memcpy(&first_word, leak.contents, sizeof first_word);
    const char* type = types.OfFirstWord(first_word);
    if (leak.frame_count == 0 && stackless[{leak.size, type}].Absorbs(leak)) continue;
    append_head(leak, type);
    if (with_contents) AppendContents(leak, text);
    if (leak.frame_count > 0) {
      // The record has only the first frames.
      uintptr_t pcs[kMaxFrames];
      const ssize_t depth = allocator.backtrace(reinterpret_cast<void*>(leak.address), pcs, kMaxFrames);
      frames.Append({pcs, static_cast<size_t>(depth)}, text);
    }
    if (text.size() >= kBatchBytes && !PrintLines(pid, Priority::kError, text)) return false;
  }
  for (const auto& [size_and_type, group] : stackless) {
    if (group.count > StacklessGroup::kListed) append_head(group.rest, size_and_type.second);
  }
  return PrintLines(pid, Priority::kError, text);
}

}  // namespace mdtool
