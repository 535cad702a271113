// A scan's result in the words of Android's libmemunreachable.
#pragma once

#include <sys/types.h>

#include "base/text_buffer.h"
#include "unreachable/scan/leak_record.h"

namespace mdtool {

constexpr char kScanLogTag[] = "libmemunreachable";
constexpr char kScanDone[] = "unreachable memory detection done";

// The log form.
void LogScanStart(pid_t pid, const char* program, const char* trigger);
void LogScanOutcome(const ScanResult& result);
void LogLeakRecords(const ScanResult& result, bool with_contents);
// Not among Android's words.
void LogLargestReachable(const ScanResult& result);

// The parts of it, for a scan from outside. A leak's text is its figures, then its contents.
void AppendScanStart(pid_t pid, const char* program, const char* trigger, TextBuffer& text);
void AppendGap(const ScanTotals& totals, TextBuffer& text);
void AppendTotals(const ScanTotals& totals, TextBuffer& text);
void AppendFigures(const LeakRecord& leak, TextBuffer& text);
void AppendContents(const LeakRecord& leak, TextBuffer& text);

// The string form.
void AppendSummary(const Amount& unreachable, TextBuffer& text);
void AppendLeak(const LeakRecord& leak, bool with_contents, TextBuffer& text);

}  // namespace mdtool
