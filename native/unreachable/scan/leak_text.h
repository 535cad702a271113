// A scan's result in the words of Android's libmemunreachable.
#pragma once

#include <sys/types.h>

#include "base/text_buffer.h"
#include "unreachable/scan/leak_record.h"

namespace mdtool {

// The log form.
void LogScanStart(pid_t pid, const char* program, const char* trigger);
void LogScanFailure(const char* cause);
// `usable_sizes_of` names the allocator, where the sizes are not the requested ones.
void LogScanOutcome(const ScanResult& result, const char* usable_sizes_of);
void LogLeakRecords(const ScanResult& result, bool with_contents);
// Not among Android's words.
void LogLargestReachable(const ScanResult& result);

// The string form.
void AppendSummary(const Amount& unreachable, TextBuffer& text);
void AppendLeak(const LeakRecord& leak, bool with_contents, TextBuffer& text);

}  // namespace mdtool
