// The trace, in the format of Android 14.
#include <unistd.h>

#include <cerrno>
#include <charconv>
#include <cstring>

#include "base/fact.h"
#include "shim/options/options.h"
#include "shim/output/output_file.h"
#include "shim/output/outputs.h"
#include "shim/output/trace_recorder.h"
#include "shim/output/trace_stacks.h"

namespace mdtool {
namespace {

// A trace has millions of lines, and printf would take most of the time.
class TraceLine {
 public:
  void Text(const char* text) { end_ = stpcpy(end_, text); }
  void Digits(uint64_t number, int base) { end_ = std::to_chars(end_, end_ + kMaxDigits, number, base).ptr; }
  void Number(uint64_t number) {
    Text(" ");
    Digits(number, 10);
  }
  void Pointer(uintptr_t pointer) {
    Text(" 0x");
    Digits(pointer, 16);
  }
  void AppendTo(TextBuffer& text) const { text.Append(characters_, end_ - characters_); }

 private:
  static constexpr size_t kMaxDigits = 20;
  char characters_[10 * kMaxDigits];
  char* end_ = characters_;
};

// 815: realloc 0x7a1c2e4010 0x7a1c2e3000 48 91200340011 91200340420
void AppendEntry(const TraceEntry& entry, TextBuffer& text) {
  static constexpr const char* kCallNames[] = {"malloc", "calloc", "realloc", "memalign", "free", "thread_done"};
  const auto call = static_cast<Call>(entry.call);
  TraceLine line;
  line.Digits(entry.tid, 10);
  line.Text(": ");
  line.Text(kCallNames[entry.call]);
  line.Pointer(entry.pointer);
  if (call == Call::kRealloc) line.Pointer(entry.argument);
  if (call == Call::kCalloc || call == Call::kMemalign) line.Number(entry.argument);
  if (call != Call::kThreadDone) {
    if (call != Call::kFree) line.Number(entry.size);
    line.Number(entry.start_ns);
    line.Number(entry.end_ns);
  }
  line.Text("\n");
  line.AppendTo(text);
}

void LogCannotCreate(const OutputFile& file) {
  LogWriter(Priority::kError).Line("Cannot create record alloc file %s: %s", file.path(), ErrorText(file.error()));
}

void LogCannotWrite(const char* cause) {
  LogWriter(Priority::kError).Line("Failed to write record alloc information: %s", cause);
}

// The trace is worth having even if its stacks cannot be written.
void PublishWithStacks(const TakenTrace& trace, OutputFile& file) {
  TextBuffer path;
  path.Printf("%s%s", file.path(), kStacksSuffix);
  OutputFile stacks(path.data());
  WriteTraceStacks(trace, stacks);
  file.Publish(&stacks);
  if (stacks.error() != 0) LogCannotCreate(stacks);
}

}  // namespace

void WriteTrace(Trigger trigger) {
  TextBuffer path;
  path.Printf("%s", options.record_allocs_file);
  if (trigger == Trigger::kExit) path.Printf(".%d", getpid());
  // The file comes first: if it cannot be made, the records are kept for another try.
  OutputFile file(path.data());
  if (file.error() != 0) return LogCannotCreate(file);

  const TakenTrace trace;
  if (trace.failure() != nullptr) return LogCannotWrite(trace.failure());
  if (trace.lost_count() != 0) LogCannotWrite(ErrorText(ENOMEM));
  if (trace.size() == 0) return LogWriter(Priority::kInfo).Line("No alloc entries to write.");
  trace.ForEach([&file](const TraceEntry& entry) {
    AppendEntry(entry, file.text());
    file.Drain();
  });
  if (options.backtrace_frames != 0 && !file.is_in_place()) {
    PublishWithStacks(trace, file);
  } else {
    file.Publish();
  }
  if (file.error() != 0) return LogCannotWrite(ErrorText(file.error()));
  if (options.verbose) Fact("trace").Text("path", file.path());
}

}  // namespace mdtool
