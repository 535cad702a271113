#pragma once

#include "base/text_buffer.h"
#include "symbols/frame_text.h"

namespace mdtool {

// A line for each module that a stack has passed through:
// Build id of /usr/bin/demo: 9f2c51d0
inline void AppendBuildIds(TextBuffer& text) {
  for (size_t index = 0; index < ModuleCount(); ++index) {
    const ModuleInfo& module = ModuleAt(index);
    if (*module.build_id != 0) text.Printf("Build id of %s: %s\n", module.path, module.build_id);
  }
}

}  // namespace mdtool
