// The trace, in the format of Android 14, and the file beside it that gives each record's stack, for which that format
// has no room.
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <charconv>
#include <cstring>
#include <tuple>

#include "base/fact.h"
#include "shim/options/options.h"
#include "shim/output/output_file.h"
#include "shim/output/outputs.h"
#include "shim/output/trace_recorder.h"
#include "symbols/frame_text.h"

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

// A distinct frame, and one stack in which it stands. The same pc can lie in two modules, one after the other.
struct Frame {
  uintptr_t pc;
  uintptr_t module;
  StackId stack;
  uint32_t index;

  bool operator<(const Frame& other) const { return std::tie(pc, module) < std::tie(other.pc, other.module); }
  bool operator==(const Frame& other) const { return pc == other.pc && module == other.module; }
};

template <typename Visit>
void ForEachFrame(StackId id, Visit visit) {
  const Stack stack = StackOf(id);
  for (uint32_t index = 0; index < stack.depth; ++index) {
    visit(Frame{stack.pcs[index], reinterpret_cast<uintptr_t>(ModuleOfFrame(id, index)), id, index});
  }
}

template <typename T>
void SortDistinct(PrivateVector<T>& items) {
  std::sort(items.begin(), items.end());
  items.resize(std::unique(items.begin(), items.end()) - items.begin());
}

bool CollectStacks(const TakenTrace& trace, PrivateVector<StackId>& stacks) {
  // Most records repeat a recent stack, and need not be sorted.
  constexpr size_t kRecentCount = 65521;
  PrivateVector<StackId> recent;
  if (!recent.resize(kRecentCount)) return false;
  trace.ForEach([&](const TraceEntry& entry) {
    StackId& seen = recent[entry.stack % kRecentCount];
    if (entry.stack != kNoStack && seen != entry.stack) stacks.push_back(seen = entry.stack);
  });
  SortDistinct(stacks);
  return !stacks.failed();
}

bool CollectFrames(const PrivateVector<StackId>& stacks, PrivateVector<Frame>& frames) {
  for (const StackId id : stacks) ForEachFrame(id, [&](const Frame& frame) { frames.push_back(frame); });
  SortDistinct(frames);
  return !frames.failed();
}

void AppendId(size_t id, TextBuffer& text) {
  char digits[24] = " ";
  text.Append(digits, std::to_chars(digits + 1, digits + sizeof digits, id).ptr - digits);
}

// events 7 7 0 12
void WriteEvents(const TakenTrace& trace, OutputFile& file) {
  constexpr size_t kEventsPerLine = 1000;
  size_t count = 0;
  trace.ForEach([&](const TraceEntry& entry) {
    if (count++ % kEventsPerLine == 0) file.text().Printf("events");
    AppendId(entry.stack, file.text());
    if (count % kEventsPerLine == 0 || count == trace.size()) file.text().Printf("\n");
    file.Drain();
  });
}

// Never inlined: a signal handler writes the trace that has no stacks.
__attribute__((noinline)) void WriteTraceStacks(const TakenTrace& trace, OutputFile& file) {
  PrivateVector<StackId> stacks;
  PrivateVector<Frame> frames;
  if (!CollectStacks(trace, stacks) || !CollectFrames(stacks, frames)) return file.Fail(ENOMEM);
  const auto id_of = [&frames](const Frame& frame) -> size_t {
    return std::lower_bound(frames.begin(), frames.end(), frame) - frames.begin() + 1;
  };

  TextBuffer& text = file.text();
  text.Printf("mdtool trace stacks v1\nEvents: %zu\n", trace.size());
  AppendBuildIds(text);
  for (const Frame& frame : frames) {
    text.Printf("frame %zu ", id_of(frame));
    AppendFrameLine(frame.stack, frame.index, Unwinder::kFast, text);
    text.Printf("\n");
    file.Drain();
  }
  for (const StackId id : stacks) {
    text.Printf("stack %u", id);
    ForEachFrame(id, [&](const Frame& frame) { AppendId(id_of(frame), text); });
    text.Printf("\n");
    file.Drain();
  }
  WriteEvents(trace, file);
  text.Printf("END\n");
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
