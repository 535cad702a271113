// Parses each line of standard input as an option string, and prints the error or the options as a line of JSON.
#include <cstdio>
#include <iostream>
#include <string>

#include "shim/options/option_parser.h"

#define PRINT(field) printf("\"" #field "\": %lld, ", static_cast<long long>(static_cast<ssize_t>(parsed.field)))

int main() {
  for (std::string line; std::getline(std::cin, line);) {
    mdtool::Options parsed;
    mdtool::TextBuffer error;
    if (!mdtool::ParseOptions(line.c_str(), parsed, error)) {
      puts(error.data());
      continue;
    }
    printf("{");
    PRINT(front_guard_bytes), PRINT(rear_guard_bytes), PRINT(expand_bytes);
    PRINT(fill_on_alloc_bytes), PRINT(fill_on_free_bytes), PRINT(free_track_blocks), PRINT(free_track_frames);
    PRINT(backtrace_frames), PRINT(backtrace_min_size), PRINT(backtrace_max_size), PRINT(backtrace_from_start);
    PRINT(backtrace_enable_on_signal), PRINT(backtrace_full), PRINT(backtrace_dump_on_exit);
    PRINT(record_allocs_entries), PRINT(record_allocs_on_exit), PRINT(verify_pointers), PRINT(abort_on_error);
    PRINT(guard_page_side), PRINT(guards_all_blocks), PRINT(has_only_guard_pages), PRINT(verify_deallocation);
    printf("\"backtrace_dump_prefix\": \"%s\"}\n", parsed.backtrace_dump_prefix);
  }
}
