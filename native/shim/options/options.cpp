#include "shim/options/options.h"

#include <sys/auxv.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <charconv>
#include <cstdio>
#include <cstring>
#include <new>

#include "base/exported_functions.h"
#include "base/files.h"
#include "base/log.h"
#include "base/program_name.h"
#include "base/scoped_errno.h"
#include "shim/options/option_parser.h"

namespace mdtool {

Options options;

namespace {

char program_name[NAME_MAX + 1];
char log_setting[PATH_MAX];
char wanted_name[PATH_MAX];
// Each ends with a zero, and the list with another.
char wanted_globs[PATH_MAX];

// getenv would not do: `environ` may still be null, and some programs, such as bash, define a getenv of their own.
class Environment {
 public:
  Environment() : entries_(environ) {
    if (environ == nullptr) ReadFile("/proc/self/environ", initial_);
  }
  explicit Environment(char* const* entries) : entries_(entries) {}

  // Null if the variable is unset or empty.
  const char* Get(const char* name) const {
    for (char* const* entry = entries_; entry != nullptr && *entry != nullptr; ++entry) {
      if (const char* value = ValueIn(*entry, name)) return value;
    }
    for (size_t at = 0; at < initial_.size(); at += strlen(initial_.data() + at) + 1) {
      if (const char* value = ValueIn(initial_.data() + at, name)) return value;
    }
    return nullptr;
  }

 private:
  static const char* ValueIn(const char* entry, const char* name) {
    const size_t length = strlen(name);
    const bool matches = strncmp(entry, name, length) == 0 && entry[length] == '=' && entry[length + 1] != 0;
    return matches ? entry + length + 1 : nullptr;
  }

  char* const* entries_;
  TextBuffer initial_;
};

void ReadInvocationName(TextBuffer& name) {
  if (program_invocation_name != nullptr && *program_invocation_name != 0) {
    name.Printf("%s", program_invocation_name);
  } else {
    ReadFile("/proc/self/cmdline", name);  // The first of its strings is the name.
  }
}

void SetProgramName(const char* invocation_name) {
  const char* name = NameOfProgram(invocation_name);
  if (*name == 0) name = "<unknown>";
  for (size_t at = 0; name[at] != 0 && at < sizeof program_name - 1; ++at) {
    program_name[at] = static_cast<unsigned char>(name[at]) < ' ' ? '?' : name[at];
  }
}

// Past one `?`, `[set]` or plain character of a pattern, if that matches. Else null.
const char* MatchOne(const char* pattern, char letter) {
  const bool is_negated = pattern[0] == '[' && (pattern[1] == '!' || pattern[1] == '^');
  const char* set = pattern + 1 + (is_negated ? 1 : 0);
  const char* end = pattern[0] == '[' && *set != 0 ? strchr(set + 1, ']') : nullptr;
  if (end == nullptr) return *pattern == '?' || *pattern == letter ? pattern + 1 : nullptr;
  bool is_in_set = false;
  for (; set < end; ++set) {
    const char low = *set;
    if (set + 2 < end && set[1] == '-') set += 2;
    is_in_set |= low <= letter && letter <= *set;
  }
  return is_in_set != is_negated ? end + 1 : nullptr;
}

// By hand, since fnmatch depends on the locale, and allocates.
bool MatchesGlob(const char* pattern, const char* text) {
  if (*pattern == '*') return MatchesGlob(pattern + 1, text) || (*text != 0 && MatchesGlob(pattern, text + 1));
  if (*pattern == 0 || *text == 0) return *pattern == *text;
  const char* rest = MatchOne(pattern, *text);
  return rest != nullptr && MatchesGlob(rest, text + 1);
}

// False if there are too many.
bool KeepFilters(const Environment& environment) {
  const char* name = environment.Get("LIBC_DEBUG_MALLOC_PROGRAM");
  const char* globs = environment.Get("MDTOOL_PROGRAMS");
  if (name != nullptr) snprintf(wanted_name, sizeof wanted_name, "%s", name);
  if (globs == nullptr) return true;
  if (strlen(globs) + 2 > sizeof wanted_globs) return false;
  std::replace_copy(globs, globs + strlen(globs), wanted_globs, '\n', '\0');
  return true;
}

struct LegacyLevel {
  const char* level;
  const char* name;
  const char* options;
};

constexpr LegacyLevel kLegacyLevels[] = {
    {"1", "leak", "backtrace"},
    {"5", "fill", "fill"},
    {"10", "chk", "backtrace guard free_track leak_track"},
};

// Null, with the reason in `error`, for a level that does not exist here.
const LegacyLevel* FindLegacyLevel(const char* level, TextBuffer& error) {
  for (const LegacyLevel& known : kLegacyLevels) {
    if (strcmp(level, known.level) == 0) return &known;
  }
  error.Printf(
      "bad value for option 'LIBC_DEBUG_MALLOC', %s: %s",
      strcmp(level, "20") == 0 ? "this level needs Android's emulator; use 1, 5 or 10" : "value must be 1, 5 or 10",
      level);
  return nullptr;
}

const char* DefaultFolder(const Environment& environment) {
  constexpr const char* kAndroidFolder = "/data/local/tmp";
  if (access(kAndroidFolder, W_OK) == 0) return kAndroidFolder;
  const char* folder = environment.Get("TMPDIR");
  return folder == nullptr ? "/tmp" : folder;
}

// Fills in the default, and makes the path absolute.
bool SettlePath(const char* option, char (&path)[PATH_MAX], const char* folder, const char* default_name,
                TextBuffer& error) {
  TextBuffer given;
  if (*path == 0) {
    given.Printf("%s/%s", folder, default_name);
  } else {
    given.Printf("%s", path);
  }
  TextBuffer absolute;
  if (*given.data() != '/' && getcwd(path, sizeof path) != nullptr) absolute.Printf("%s/", path);
  absolute.Append(given.data(), given.size());
  if (absolute.size() >= sizeof path) {
    error.Printf("bad value for option '%s': File name too long", option);
    return false;
  }
  memcpy(path, absolute.data(), absolute.size() + 1);
  return true;
}

bool IsPreloaded(const Environment& environment) {
  const char* preloaded = environment.Get("LD_PRELOAD");
  return preloaded != nullptr && strstr(preloaded, BaseName(OwnModule()->l_name)) != nullptr;
}

// Whoever preloads the shim beside libmemunreachable.so wants its live set. A shim that is only linked costs nothing.
bool IsPreloadedForDetector(const Environment& environment) {
  return IsPreloaded(environment) && FirstDefinition("LogUnreachableMemory").module != nullptr;
}

// A level stands for some options, to which the option string adds.
bool Configure(const Environment& environment, const char* level, const char* option_text, TextBuffer& error) {
  const LegacyLevel* legacy = level == nullptr ? nullptr : FindLegacyLevel(level, error);
  if (level != nullptr && legacy == nullptr) return false;
  TextBuffer text;
  text.Printf("%s %s", legacy == nullptr ? "" : legacy->options, option_text == nullptr ? "" : option_text);
  const char* folder = DefaultFolder(environment);
  if (!ParseOptions(text.data(), options, error) ||
      !SettlePath("backtrace_dump_prefix", options.backtrace_dump_prefix, folder, "backtrace_heap", error) ||
      !SettlePath("record_allocs_file", options.record_allocs_file, folder, "record_allocs.txt", error)) {
    return false;
  }
  if (legacy != nullptr) {
    LogWriter(Priority::kInfo, "libc").Line("%s: using libc.debug.malloc %s (%s)", program_name, level, legacy->name);
  }
  return true;
}

}  // namespace

bool LoadOptions() {
  const ScopedErrnoRestore errno_restore;
  // Whoever starts a setuid program must not choose the files that it writes.
  if (getauxval(AT_SECURE) != 0) return false;

  const Environment environment;
  const char* option_text = environment.Get("LIBC_DEBUG_MALLOC_OPTIONS");
  const char* level = environment.Get("LIBC_DEBUG_MALLOC");
  if (level != nullptr && strcmp(level, "0") == 0) level = nullptr;
  if (option_text == nullptr && level == nullptr && !IsPreloadedForDetector(environment)) return false;

  TextBuffer invocation_name;
  ReadInvocationName(invocation_name);
  const bool has_filters = KeepFilters(environment);
  // The file that was executed counts too, so that a script can be named.
  const auto* file = reinterpret_cast<const char*>(getauxval(AT_EXECFN));
  const bool is_wanted = IsWantedProgram(invocation_name.data()) || (file != nullptr && IsWantedProgram(file));
  // Under `run --program` the others still tell which programs they start.
  if (!is_wanted && *wanted_globs == 0) return false;
  SetProgramName(invocation_name.data());
  if (const char* log = environment.Get("MDTOOL_LOG")) snprintf(log_setting, sizeof log_setting, "%s", log);
  OpenLog(log_setting);

  TextBuffer error;
  if (!has_filters) error.Printf("bad value for option 'MDTOOL_PROGRAMS': it is too long");
  if (has_filters && Configure(environment, level, option_text, error)) {
    if (const char* tracer = environment.Get("MDTOOL_TRACER"))
      std::from_chars(tracer, tracer + strlen(tracer), options.tracer);
    if (const char* file = environment.Get("MDTOOL_ARGUMENTS")) snprintf(options.arguments_file, PATH_MAX, "%s", file);
    // `run` needs the facts of every process, also of one that was given options of its own.
    if (*options.arguments_file != 0 && *log_setting != 0) options.verbose = true;
    return is_wanted;
  }
  new (&options) Options;
  LogWriter log(Priority::kError);
  log.Line("%s: %s", program_name, error.data());
  log.Line("For malloc debug option descriptions go to:\n  docs/reference/shim-options.md in mdtool's folder");
  return false;
}

bool IsWantedProgram(const char* path) {
  if (*wanted_name != 0 && strcmp(path, wanted_name) != 0 && strcmp(BaseName(path), wanted_name) != 0) return false;
  for (const char* glob = wanted_globs; *glob != 0; glob += strlen(glob) + 1) {
    if (MatchesGlob(glob, strchr(glob, '/') == nullptr ? BaseName(path) : path)) return true;
  }
  return *wanted_globs == 0;
}

bool IsPassedOnBy(char* const* variables) {
  const Environment environment(variables);
  const char* log = environment.Get("MDTOOL_LOG");
  return IsPreloaded(environment) && environment.Get("LIBC_DEBUG_MALLOC_OPTIONS") != nullptr &&
         strcmp(log == nullptr ? "" : log, log_setting) == 0;
}

const char* VariableOf(const char* name) { return Environment(environ).Get(name); }

const char* ProgramName() { return program_name; }

}  // namespace mdtool
