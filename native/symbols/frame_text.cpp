#include "symbols/frame_text.h"

#include <unistd.h>

#include <string_view>

#include "symbols/symbol_table.h"
#include "unwind/stack_depot.h"

namespace mdtool {
namespace {

// A leak list can have a million frames, and printf would be most of their cost.
void Append(TextBuffer& text, std::string_view part) { text.Append(part.data(), part.size()); }

template <unsigned kBase>
void AppendNumber(TextBuffer& text, uintptr_t value, size_t least_digits = 1) {
  char digits[20];
  size_t count = 0;
  for (; value != 0 || count < least_digits; value /= kBase) {
    digits[sizeof digits - ++count] = "0123456789abcdef"[value % kBase];
  }
  text.Append(digits + sizeof digits - count, count);
}

}  // namespace

const ModuleInfo* ModuleOfFrame(StackId id, size_t frame) { return StoredModule(id, frame); }

bool AppendFunctionName(StackId id, size_t frame, TextBuffer& text, uintptr_t& offset) {
  Module* module = StoredModule(id, frame);
  if (module == nullptr) return false;
  const char* name = FunctionAt(*module, StackOf(id).pcs[frame] - module->load_bias, offset);
  if (name != nullptr) Append(text, name);
  return name != nullptr;
}

void AppendFrameLine(StackId id, size_t frame, Unwinder style, TextBuffer& text) {
  Module* module = StoredModule(id, frame);
  const uintptr_t pc = StackOf(id).pcs[frame];
  const bool is_full = style == Unwinder::kThorough;
  Append(text, "          #");
  AppendNumber<10>(text, frame, is_full ? 1 : 2);
  Append(text, "  pc ");
  AppendNumber<16>(text, pc - (module == nullptr ? 0 : module->load_bias), 2 * sizeof(uintptr_t));
  Append(text, "  ");
  if (module == nullptr) return Append(text, "<unknown>");
  if (is_full && module->code_file_offset != 0) {
    Append(text, "(offset 0x");
    AppendNumber<16>(text, module->code_file_offset);
    Append(text, ") ");
  }
  Append(text, module->path);

  uintptr_t offset = 0;
  const char* name = FunctionAt(*module, pc - module->load_bias, offset);
  if (name == nullptr) return;
  Append(text, " (");
  Append(text, name);
  if (!is_full || offset != 0) {
    Append(text, "+");
    AppendNumber<10>(text, offset);
  }
  Append(text, ")");
}

void AppendBuildIds(TextBuffer& text) {
  for (size_t index = 0; index < ModuleCount(); ++index) {
    const ModuleInfo& module = ModuleAt(index);
    if (*module.build_id != 0) text.Printf("Build id of %s: %s\n", module.path, module.build_id);
  }
}

void LogStack(StackId id, Unwinder style, LogWriter& log) {
  const size_t depth = StackOf(id).depth;
  if (depth == 0) return;
  const pid_t pid = getpid();
  TextBuffer lines;
  for (size_t frame = 0; frame < depth; ++frame) {
    Module* module = StoredModule(id, frame);
    if (module != nullptr && !module->build.empty() && module->build_id_logged_by.exchange(pid) != pid) {
      log.Line("Build id of %s: %s", module->path, module->build_id);
    }
    AppendFrameLine(id, frame, style, lines);
    Append(lines, "\n");
  }
  log.Line("%s", lines.data());
}

}  // namespace mdtool
