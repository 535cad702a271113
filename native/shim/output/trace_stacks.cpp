#include "shim/output/trace_stacks.h"

#include <algorithm>
#include <cerrno>
#include <charconv>
#include <tuple>

#include "shim/output/build_ids.h"

namespace mdtool {
namespace {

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

}  // namespace

void WriteTraceStacks(const TakenTrace& trace, OutputFile& file) {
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

}  // namespace mdtool
