#include "scanner/document.h"

#include <unistd.h>

#include <cerrno>

#include "symbols/demangle.h"
#include "symbols/symbol_table.h"

namespace mdtool {

void Document::Begin(const char* command, size_t skipped_pages) {
  InitDemangler();
  Open(nullptr, "{");
  Text("format", "mdtool-scan");
  Number("version", 1);
  Text("command", command);
  Number("pid", snapshot_.target.pid());
  Text("program", snapshot_.target.program());
  Number("pausedMicroseconds", snapshot_.pause_microseconds);
  Text("usableSizesOf", snapshot_.allocator.usable_sizes_of);
  Number("skippedPages", snapshot_.copy.skipped_pages() + skipped_pages);
  Number("sleepingThreads", snapshot_.unstopped.asleep);
  Number("runningThreads", snapshot_.unstopped.ran);
}

bool Document::Finish() {
  RemoteModules modules(snapshot_);
  LongList("frames", pcs_, [&](uintptr_t pc) {
    Module* module = modules.ModuleAt(pc);
    if (module == nullptr) return Address("pc", pc);
    Address("pc", pc - module->load_bias);
    Text("library", module->path);
    Text("buildId", module->build.hex);
    uintptr_t offset = 0;
    const char* function = FunctionAt(*module, pc - module->load_bias, offset);
    Text("function", function);
    Number("functionOffset", offset, function != nullptr);
  });
  Close("}\n");
  Print();
  errno = print_error_;
  return print_error_ == 0;
}

void Document::Figures(Amount amount, const char* bytes, const char* blocks) {
  Number(bytes, amount.bytes);
  Number(blocks, amount.blocks);
}

void Document::StackOf(uintptr_t block) {
  uintptr_t pcs[kMaxFrames];
  const auto backtrace = snapshot_.allocator.backtrace;
  const ssize_t depth = backtrace == nullptr ? 0 : backtrace(reinterpret_cast<void*>(block), pcs, kMaxFrames);
  List("stack", [&] {
    for (ssize_t frame = 0; frame < depth; ++frame) {
      const auto [entry, is_new] = frame_indexes_.try_emplace(pcs[frame], pcs_.size());
      if (is_new) pcs_.push_back(pcs[frame]);
      Number(nullptr, entry->second);
    }
  });
}

void Document::Print() {
  if (text().failed()) print_error_ = ENOMEM;
  if (print_error_ == 0 && !WriteAll(STDOUT_FILENO, text().data(), text().size())) print_error_ = errno;
  text().Clear();
}

}  // namespace mdtool
