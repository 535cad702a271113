// The heap dump, in version 1.2 of Android's format.
#include <unistd.h>

#include <cinttypes>

#include "base/log.h"
#include "shim/options/options.h"
#include "shim/output/heap_records.h"
#include "shim/output/output_file.h"
#include "shim/output/outputs.h"
#include "symbols/frame_text.h"

namespace mdtool {
namespace {

// MAPS cannot tell where such a frame lies.
bool PassesThroughUnloadedModule(StackId id) {
  for (size_t frame = 0, depth = StackOf(id).depth; frame < depth; ++frame) {
    const ModuleInfo* module = ModuleOfFrame(id, frame);
    if (module != nullptr && !module->is_loaded) return true;
  }
  return false;
}

//   bt_info {"/x/libp.so" 14a2c "take(int)" 1c} {"/x/libp.so" 141c8 "" 0}
void AppendFrameInfo(StackId id, TextBuffer& text) {
  const Stack stack = StackOf(id);
  text.Printf("  bt_info");
  for (size_t frame = 0; frame < stack.depth; ++frame) {
    const ModuleInfo* module = ModuleOfFrame(id, frame);
    text.Printf(" {\"%s\" %" PRIxPTR " \"", module == nullptr ? "" : module->path,
                stack.pcs[frame] - (module == nullptr ? 0 : module->load_bias));
    uintptr_t offset = 0;
    const bool is_named = AppendFunctionName(id, frame, text, offset);
    text.Printf("\" %" PRIxPTR "}", is_named ? offset : 0);
  }
  text.Printf("\n");
}

// z 0  sz     1024  num    1  bt 7a10014a2c 7a100141c8
void AppendRecord(const HeapRecord& record, TextBuffer& text) {
  const Stack stack = StackOf(record.stack);
  text.Printf("z 0  sz %8zu  num    %zu  bt", record.size, record.count);
  for (size_t frame = 0; frame < stack.depth; ++frame) text.Printf(" %" PRIxPTR, stack.pcs[frame]);
  text.Printf("\n");
  if (stack.depth > 0 && (options.backtrace_full || PassesThroughUnloadedModule(record.stack))) {
    AppendFrameInfo(record.stack, text);
  }
}

void WriteDump(const PrivateVector<HeapRecord>& records, OutputFile& file) {
  CatchUpWithLoader();
  TextBuffer& text = file.text();
  text.Printf("Android Native Heap Dump v1.2\n\nBuild fingerprint: 'unknown'\n\n");
  text.Printf("Total memory: %zu\nAllocation records: %zu\nBacktrace size: %zu\n\n", TotalBytes(records),
              records.size(), options.backtrace_frames);
  for (const HeapRecord& record : records) {
    AppendRecord(record, text);
    file.Drain();
  }
  text.Printf("MAPS\n");
  if (!ReadFile("/proc/self/maps", text)) text.Printf("Could not open /proc/self/maps\n");
  text.Printf("END\n");
  AppendBuildIds(text);
}

}  // namespace

void WriteHeapDump(Trigger trigger) {
  TextBuffer path;
  path.Printf("%s.%d%s.txt", options.backtrace_dump_prefix, getpid(), trigger == Trigger::kExit ? ".exit" : "");
  PrivateVector<HeapRecord> records;
  if (const ListFailure failure = CollectHeapRecords(records)) {
    return LogWriter(Priority::kError).Line("Unable to create file: %s\n  %s", path.data(), failure);
  }
  OutputFile file(path.data());
  if (file.error() == 0) WriteDump(records, file);
  LogWriter log(Priority::kError);
  if (file.Publish()) return log.Line("Dumping to file: %s", file.path());
  log.Line("Unable to create file: %s\n  %s", file.path(), ErrorText(file.error()));
}

}  // namespace mdtool
