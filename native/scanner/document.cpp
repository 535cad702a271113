#include "scanner/document.h"

#include <unistd.h>

#include <cerrno>
#include <cinttypes>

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

void Document::Number(const char* key, uint64_t value, bool is_known) {
  Put(key, is_known ? std::to_string(value) : "null");
}

void Document::Text(const char* key, const char* value) {
  if (value == nullptr || *value == '\0') return Put(key, "null");
  Put(key, "\"");
  for (const char letter : std::string_view(value)) {
    char escape[8] = {letter};
    if (static_cast<unsigned char>(letter) < ' ' || letter == '"' || letter == '\\')
      snprintf(escape, sizeof escape, "\\u%04x", letter);
    text_ += escape;
  }
  text_ += '"';
}

void Document::Address(const char* key, uintptr_t value) {
  char text[24];
  snprintf(text, sizeof text, "\"0x%" PRIxPTR "\"", value);
  Put(key, text);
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

void Document::Put(const char* key, std::string_view value) {
  if (needs_comma_) text_ += ',';
  if (key != nullptr) text_.append("\"").append(key).append("\":");
  text_ += value;
  needs_comma_ = true;
}

void Document::Open(const char* key, std::string_view opening) {
  Put(key, opening);
  needs_comma_ = false;
}

void Document::Close(std::string_view closing) {
  text_ += closing;
  needs_comma_ = true;
}

void Document::Print() {
  if (print_error_ == 0 && !WriteAll(STDOUT_FILENO, text_.data(), text_.size())) print_error_ = errno;
  text_.clear();
}

}  // namespace mdtool
