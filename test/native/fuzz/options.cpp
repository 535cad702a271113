// Fuzzes the option parser. An input is an option string.
#include <unistd.h>

#include <cstring>
#include <new>
#include <string>
#include <utility>

#include "harness.h"
#include "shim/options/option_parser.h"

using namespace mdtool;

namespace {

constexpr const char* kSpaces = " \t\n\v\f\r";

Outcome accepted{"accepted"};
Outcome refused{"refused"};

// All that are compared are static, so their padding is zero.
bool AreSame(const Options& left, const Options& right) { return memcmp(&left, &right, sizeof left) == 0; }

// As docs/reference/shim-options.md gives them.
void CheckLimits(const Options& parsed) {
  REQUIRE(parsed.front_guard_bytes <= 16384 && parsed.front_guard_bytes % 16 == 0);
  REQUIRE(parsed.rear_guard_bytes <= 16384);
  REQUIRE(parsed.expand_bytes <= 16384);
  REQUIRE(parsed.free_track_blocks <= 16384);
  REQUIRE(parsed.free_track_frames <= 256);
  REQUIRE(parsed.backtrace_frames <= 256);
  REQUIRE(parsed.backtrace_max_size >= 1);
  REQUIRE(parsed.record_allocs_entries <= 50'000'000);
}

void CheckImplications(const Options& parsed) {
  const bool has_stacks = parsed.backtrace_frames != 0;
  const bool has_guard = parsed.front_guard_bytes != 0 || parsed.rear_guard_bytes != 0;
  REQUIRE(has_stacks == (parsed.backtrace_from_start || parsed.backtrace_enable_on_signal));
  REQUIRE(has_stacks || !parsed.backtrace_dump_on_exit);
  REQUIRE(parsed.record_allocs_entries != 0 || !parsed.record_allocs_on_exit);
  REQUIRE(parsed.free_track_blocks == 0 || parsed.fill_on_free_bytes != 0);
  REQUIRE(parsed.verify_pointers || !(has_stacks || has_guard || parsed.free_track_blocks != 0 || parsed.leak_track));
  REQUIRE(!parsed.has_only_guard_pages || (parsed.has_guard_pages() && !parsed.verify_pointers));
  REQUIRE(parsed.verify_pointers || !parsed.verify_deallocation);
  REQUIRE(parsed.backtrace_size == 0 ||
          (parsed.backtrace_min_size == parsed.backtrace_size && parsed.backtrace_max_size == parsed.backtrace_size));
}

void CheckPath(const char (&path)[PATH_MAX], const std::string& text) {
  REQUIRE(strnlen(path, PATH_MAX) < PATH_MAX);
  REQUIRE(strpbrk(path, kSpaces) == nullptr);
  REQUIRE(*path == 0 || text.find(path) != std::string::npos);
}

// The log's reader knows an error by its first words, and takes one line.
void CheckError(const std::string& error) {
  const auto starts_with = [&](const char* words) { return error.rfind(words, 0) == 0; };
  REQUIRE(starts_with("unknown option ") || starts_with("bad value for option '") ||
          starts_with("value set for option '"));
  REQUIRE(error.find_first_of("\n\r") == std::string::npos);
}

void CheckSpacingIsIgnored(const std::string& text, const Options& parsed, const TextBuffer& error) {
  std::string spaced = kSpaces;
  for (const char character : text + ' ') {
    spaced += character;
    if (strchr(kSpaces, character) != nullptr) spaced += kSpaces;
  }
  static Options again;
  TextBuffer error_again;
  ParseOptions(spaced.c_str(), *new (&again) Options, error_again);
  REQUIRE(AreSame(parsed, again));
  REQUIRE(strcmp(error.data(), error_again.data()) == 0);
}

// Goes the shim's own way in, through the environment.
void CheckEverythingStaysOff(const std::string& text) {
  static const Options kOff;
  std::string setting = "LIBC_DEBUG_MALLOC_OPTIONS=" + text;
  char log[] = "MDTOOL_LOG=/dev/null";
  char* variables[] = {setting.data(), log, nullptr};
  char** const original = std::exchange(environ, variables);
  const bool is_on = LoadOptions();
  environ = original;
  REQUIRE(!is_on);
  REQUIRE(AreSame(options, kOff));
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const char* data, size_t size) {
  const std::string text(data, strnlen(data, size));
  // A string has room to spare, which would hide a read past the NUL.
  char* const exact = strdup(text.c_str());
  static Options parsed;
  TextBuffer error;
  const bool is_accepted = ParseOptions(exact, *new (&parsed) Options, error);
  free(exact);

  CheckSpacingIsIgnored(text, parsed, error);
  if (is_accepted) {
    ++accepted.count;
    REQUIRE(error.size() == 0);
    CheckLimits(parsed);
    CheckImplications(parsed);
    CheckPath(parsed.backtrace_dump_prefix, text);
    CheckPath(parsed.record_allocs_file, text);
  } else {
    ++refused.count;
    CheckError(error.data());
    CheckEverythingStaysOff(text);
  }
  return 0;
}
