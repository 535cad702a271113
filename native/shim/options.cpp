#include "shim/options.h"

#include <sys/auxv.h>
#include <unistd.h>

#include <cerrno>
#include <cstring>
#include <new>

#include "base/exported_functions.h"
#include "base/files.h"
#include "base/log.h"
#include "base/scoped_errno.h"
#include "shim/option_parser.h"

namespace mdtool {

Options options;

namespace {

char program_name[NAME_MAX + 1];

// getenv would not do: `environ` may still be null, and some programs, such as bash, define a getenv of their own.
class Environment {
 public:
  Environment() {
    if (environ == nullptr) ReadFile("/proc/self/environ", initial_);
  }

  // Null if the variable is unset or empty.
  const char* Get(const char* name) const {
    for (char** entry = environ; entry != nullptr && *entry != nullptr; ++entry) {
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

  TextBuffer initial_;
};

const char* BaseName(const char* path) {
  const char* slash = strrchr(path, '/');
  return slash == nullptr ? path : slash + 1;
}

void ReadInvocationName(TextBuffer& name) {
  if (program_invocation_name != nullptr && *program_invocation_name != 0) {
    name.Printf("%s", program_invocation_name);
  } else {
    ReadFile("/proc/self/cmdline", name);  // The first of its strings is the name.
  }
}

void SetProgramName(const char* invocation_name) {
  const char* name = *BaseName(invocation_name) == 0 ? "<unknown>" : BaseName(invocation_name);
  for (size_t at = 0; name[at] != 0 && at < sizeof program_name - 1; ++at) {
    program_name[at] = static_cast<unsigned char>(name[at]) < ' ' ? '?' : name[at];
  }
}

bool IsNamed(const char* path, const char* name) {
  return path != nullptr && (strcmp(path, name) == 0 || strcmp(BaseName(path), name) == 0);
}

// The file that was executed counts too, so that a script can be named.
bool PassesFilter(const char* filter, const char* invocation_name) {
  return filter == nullptr || IsNamed(invocation_name, filter) ||
         IsNamed(reinterpret_cast<const char*>(getauxval(AT_EXECFN)), filter);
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

// Whoever preloads the shim beside libmemunreachable.so wants its live set. A shim that is only linked costs nothing.
bool IsPreloadedForDetector(const Environment& environment) {
  const char* preloaded = environment.Get("LD_PRELOAD");
  return preloaded != nullptr && FirstDefinition("LogUnreachableMemory").module != nullptr &&
         strstr(preloaded, BaseName(OwnModule()->l_name)) != nullptr;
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
  if (!PassesFilter(environment.Get("LIBC_DEBUG_MALLOC_PROGRAM"), invocation_name.data())) return false;
  SetProgramName(invocation_name.data());
  OpenLog(environment.Get("MDTOOL_LOG"));

  TextBuffer error;
  if (Configure(environment, level, option_text, error)) return true;
  new (&options) Options;
  LogWriter log(Priority::kError);
  log.Line("%s: %s", program_name, error.data());
  log.Line("For malloc debug option descriptions go to:\n  docs/options.md in mdtool's folder");
  return false;
}

const char* ProgramName() { return program_name; }

}  // namespace mdtool
