#pragma once

#include "base/text_buffer.h"
#include "shim/options/options.h"

namespace mdtool {

// Reads an option string, such as "guard backtrace=32", into a fresh `parsed`. It depends on nothing but the text:
// paths stay as they were typed, and empty where the default applies. False at the first error, which it words.
bool ParseOptions(const char* text, Options& parsed, TextBuffer& error);

}  // namespace mdtool
