#include "shim/output/process_facts.h"

#include <fcntl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/files.h"
#include "base/scoped_errno.h"
#include "shim/guard_pages/sampler.h"
#include "shim/options/options.h"
#include "shim/output/repeats.h"

namespace mdtool {
namespace {

void AddChecks(Fact& fact) {
  fact.List("checks", [&] {
    if (options.leak_track || options.check_unreachable_on_exit) fact.Text(nullptr, "leaks");
    if (options.verify_pointers) fact.Text(nullptr, "frees");
    // `front_guard` and `free_track` see some bad writes too, but not an overflow, which is the usual one.
    if (options.rear_guard_bytes > 0 || options.has_guard_pages()) fact.Text(nullptr, "writes");
    if (options.has_guard_pages()) fact.Text(nullptr, "reads");
  });
}

}  // namespace

void LogStart(const char* cause_of_staying_off) {
  LogWriter log(Priority::kInfo);
  if (options.verbose) {
    char path[PATH_MAX] = {};
    Fact fact("start", &log);
    fact.Text("program", ProgramName());
    if (readlink("/proc/self/exe", path, sizeof path - 1) > 0) fact.Text("executable", path);
    fact.Number("parentPid", getppid());
    fact.Number("timeUs", RealMicroseconds());
    if (cause_of_staying_off == nullptr) AddChecks(fact);
  }
  if (cause_of_staying_off != nullptr) {
    Fact fact("loss", &log);
    fact.Text("kind", "not-enabled");
    fact.Text("detail", cause_of_staying_off);
    fact.Text("program", ProgramName());
  } else if (options.verbose) {
    log.Line("%s: malloc debug enabled", ProgramName());
  }
}

void LogFork() {
  Fact fact("fork");
  fact.Text("program", ProgramName());
  AddChecks(fact);
}

void WriteArguments(char* const* words) {
  // A linker can have megabytes. No word is cut, since a part of a secret may not look like one.
  constexpr size_t kMostBytes = 4096;
  if (!options.verbose || *options.arguments_file == 0 || words == nullptr || *words == nullptr) return;
  const ScopedErrnoRestore errno_restore;
  JsonWriter json;
  json.List(nullptr, [&] {
    json.Hex(nullptr, ProcessLogId());
    while (*++words != nullptr && json.text().size() + strlen(*words) < kMostBytes) json.Text(nullptr, *words);
    if (*words != nullptr) json.Text(nullptr, "...");
  });
  json.Close("\n");
  const File file(options.arguments_file, O_WRONLY | O_APPEND);
  if (file.is_open()) WriteAll(file.descriptor(), json.text().data(), json.text().size());
}

void AddEnding(int wait_status, Fact& fact) {
  WIFSIGNALED(wait_status) ? fact.Number("signal", WTERMSIG(wait_status))
                           : fact.Number("status", WEXITSTATUS(wait_status));
}

void AddTotals(Fact& fact) {
  fact.Number("errors", LoggedErrorCount());
  if (options.has_guard_pages()) fact.Object("guardPages", [&] { AddGuardCoverage(fact); });
}

}  // namespace mdtool
