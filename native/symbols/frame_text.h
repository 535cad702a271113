// Names the frames of a stack, also those in libraries that have since been unloaded.
// This is the slow path: it reads symbol tables from files, and demangling may call malloc.
#pragma once

#include <atomic>

#include "base/log.h"
#include "base/text_buffer.h"
#include "unwind/stack.h"

namespace mdtool {

// A program or a library, as it was loaded. Valid for ever.
struct ModuleInfo {
  const char* path;      // Absolute, with links resolved, as /proc/self/maps has it.
  const char* build_id;  // In hex; empty if it has none.
  uintptr_t load_bias;
  std::atomic<bool> is_loaded;
};

// Null where the frame lies in no module.
const ModuleInfo* ModuleOfFrame(StackId id, size_t frame);

// Every module that some stack has passed through.
size_t ModuleCount();
const ModuleInfo& ModuleAt(size_t index);

// Appends the demangled name of the function that holds a frame, and gives the offset into it. False if it has none.
bool AppendFunctionName(StackId id, size_t frame, TextBuffer& text, uintptr_t& offset);

// Appends a frame's line, with no newline, in malloc debug's simple style (kFast) or its full style (kThorough):
//           #00  pc 0000000000001a2c  /usr/bin/demo (drop(char*)+28)
void AppendFrameLine(StackId id, size_t frame, Unwinder style, TextBuffer& text);

// Appends a line for each module that a stack has passed through:
// Build id of /usr/bin/demo: 9f2c51d0
void AppendBuildIds(TextBuffer& text);

// Logs each frame's line. Before them, once for each module and process, it logs a build id, which other readers
// ignore.
void LogStack(StackId id, Unwinder style, LogWriter& log);

}  // namespace mdtool
