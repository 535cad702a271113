// Under `verbose` the log names each program that is started, so that its reader can tell which of them logged nothing.
#include <alloca.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <climits>
#include <cstdarg>
#include <cstdlib>
#include <cstring>

#include "base/clock.h"
#include "base/export.h"
#include "base/fact.h"
#include "base/process_kind.h"
#include "base/scoped_errno.h"
#include "shim/entry/next_libc.h"
#include "shim/guard_pages/system_calls.h"
#include "shim/heap/exit_checks.h"
#include "shim/heap/thread_state.h"
#include "shim/options/options.h"
#include "shim/output/process_facts.h"
#include "shim/signals/fault_mask.h"

namespace mdtool {
namespace {

// A program that is left out matters only if it loses the shim, since it may start others that are wanted.
bool ShouldName(const char* path, char* const* environment) {
  return options.verbose && path != nullptr && (IsWantedProgram(path) || !IsPassedOnBy(environment));
}

void AddProgram(const char* path, char* const* environment, Fact& fact) {
  // A name that is no file can be a slip, such as `TOKEN=x` or a whole command in quotes, so only its start is logged.
  const int plain = static_cast<int>(strcspn(path, "=: \t\n"));
  const bool is_whole = path[plain] == '\0' || access(path, F_OK) == 0;
  TextBuffer shown;
  shown.Printf("%.*s%s", is_whole ? INT_MAX : plain, path, is_whole ? "" : "***");
  fact.Text("path", shown.data());
  PrivateVector<char> folder;
  if (*path != '/' && folder.resize(PATH_MAX) && syscall(SYS_getcwd, folder.data(), PATH_MAX) > 0)
    fact.Text("folder", folder.data());
  if (!IsWantedProgram(path)) fact.Flag("isLeftOut", true);
  if (!IsPassedOnBy(environment)) fact.Flag("losesShim", true);
}

// `path` is null for a program that need not be named.
__attribute__((noinline)) void LogExec(const char* path, char* const* environment) {
  const ScopedErrnoRestore errno_restore;
  const ScopedReport reporting;
  const ProcessKind kind = CurrentProcessKind();
  Fact fact("exec");
  if (path != nullptr) AddProgram(path, environment, fact);
  if (kind == ProcessKind::kVforkChild || kind == ProcessKind::kUntracked) fact.Flag("isInChild", true);
  if (kind == ProcessKind::kTracked && ShimIsActive()) AddTotals(fact);
}

__attribute__((noinline)) void LogExecFailed() {
  const ScopedErrnoRestore errno_restore;
  const ScopedReport reporting;
  const Fact fact("exec-failed");
}

// The child may have logged already. `since_us` tells it from an earlier process with its pid.
__attribute__((noinline)) void LogSpawn(pid_t pid, const char* path, char* const* environment, uint64_t since_us) {
  const ScopedErrnoRestore errno_restore;
  const ScopedReport reporting;
  Fact fact("spawn");
  if (pid != 0) fact.Number("pid", pid);
  fact.Number("sinceUs", since_us);
  AddProgram(path, environment, fact);
}

template <typename Call>
int WithTrueSignals(Call call) {
  const LibcFunctions& next = NextLibc();
  const ScopedIgnoredFaults ignored_faults;
  const ScopedTrueMask true_mask;
  return call(next);
}

template <typename Call>
int Exec(const char* path, char* const* words, char* const* environment, Call call) {
  CheckWordsForKernel(words, MDTOOL_CALLER_FRAME());
  if (ShimIsActive()) CheckBeforeExec();
  const bool is_named = ShouldName(path, environment);
  const bool is_logged = is_named || (options.verbose && ShimIsActive());
  if (is_logged) LogExec(is_named ? path : nullptr, environment);
  const int result = WithTrueSignals(call);
  if (is_logged) LogExecFailed();
  return result;
}

int ExecPath(const char* path, char* const* words, char* const* environment) {
  return Exec(path, words, environment,
              [&](const LibcFunctions& next) { return next.execve(path, words, environment); });
}

int ExecName(const char* name, char* const* words, char* const* environment) {
  return Exec(name, words, environment,
              [&](const LibcFunctions& next) { return next.execvpe(name, words, environment); });
}

template <typename Call>
int ExecDescriptor(int descriptor, char* const* words, char* const* environment, Call call) {
  char link[32], path[PATH_MAX] = {};
  snprintf(link, sizeof link, "/proc/self/fd/%d", descriptor);
  return Exec(readlink(link, path, sizeof path - 1) > 0 ? path : link, words, environment, call);
}

// The words end with a null pointer, which the environment may follow.
int ExecList(decltype(ExecPath)* exec, const char* path, const char* first, va_list rest, bool has_environment) {
  size_t count = 1;
  va_list counted;
  va_copy(counted, rest);
  for (const char* word = first; word != nullptr; word = va_arg(counted, const char*)) ++count;
  va_end(counted);
  auto** words = static_cast<char**>(alloca(count * sizeof(char*)));
  words[0] = const_cast<char*>(first);
  for (size_t i = 1; i < count; ++i) words[i] = va_arg(rest, char*);
  return exec(path, words, has_environment ? va_arg(rest, char* const*) : environ);
}

template <typename... Rest>
int Spawn(decltype(LibcFunctions::posix_spawn) spawn, char* const* environment, pid_t* pid, const char* path,
          Rest... rest) {
  const bool is_named = ShouldName(path, environment);
  const uint64_t since_us = is_named ? RealMicroseconds() : 0;
  pid_t own_pid = 0;
  if (pid == nullptr) pid = &own_pid;
  const int error = WithTrueSignals([&](const LibcFunctions&) { return spawn(pid, path, rest..., environment); });
  if (error == 0 && is_named) LogSpawn(*pid, path, environment, since_us);
  return error;
}

// libc starts this shell by itself, and does not tell its pid. It misses the shim only if the environment has changed.
__attribute__((noinline)) const LibcFunctions& BeforeShell(const char* command) {
  const LibcFunctions& next = NextLibc();
  if (command != nullptr && options.verbose && !IsPassedOnBy(environ)) LogSpawn(0, "/bin/sh", environ, 0);
  return next;
}

}  // namespace
}  // namespace mdtool

using namespace mdtool;

extern "C" {

MDTOOL_EXPORT int execv(const char* path, char* const* words) noexcept { return ExecPath(path, words, environ); }
MDTOOL_EXPORT int execvp(const char* name, char* const* words) noexcept { return ExecName(name, words, environ); }

MDTOOL_EXPORT int execve(const char* path, char* const* words, char* const* environment) noexcept {
  return ExecPath(path, words, environment);
}

MDTOOL_EXPORT int execvpe(const char* name, char* const* words, char* const* environment) noexcept {
  return ExecName(name, words, environment);
}

MDTOOL_EXPORT int fexecve(int descriptor, char* const* words, char* const* environment) noexcept {
  return ExecDescriptor(descriptor, words, environment,
                        [&](const LibcFunctions& next) { return next.fexecve(descriptor, words, environment); });
}

MDTOOL_EXPORT int execveat(int folder, const char* path, char* const* words, char* const* environment,
                           int flags) noexcept {
  const auto call = [&](const LibcFunctions& next) {
    if (next.execveat != nullptr) return next.execveat(folder, path, words, environment, flags);
    return static_cast<int>(syscall(SYS_execveat, folder, path, words, environment, flags));
  };
  return *path == '\0' ? ExecDescriptor(folder, words, environment, call) : Exec(path, words, environment, call);
}

#define DEFINE_EXEC_LIST(name, exec, has_environment)                         \
  MDTOOL_EXPORT int name(const char* path, const char* first, ...) noexcept { \
    va_list rest;                                                             \
    va_start(rest, first);                                                    \
    const int result = ExecList(exec, path, first, rest, has_environment);    \
    va_end(rest);                                                             \
    return result;                                                            \
  }
DEFINE_EXEC_LIST(execl, ExecPath, false)
DEFINE_EXEC_LIST(execle, ExecPath, true)
DEFINE_EXEC_LIST(execlp, ExecName, false)

#define DEFINE_SPAWN(name)                                                                                    \
  MDTOOL_EXPORT int name(pid_t* pid, const char* path, const posix_spawn_file_actions_t* actions,             \
                         const posix_spawnattr_t* attributes, char* const* words, char* const* environment) { \
    CheckWordsForKernel(words, MDTOOL_CALLER_FRAME());                                                        \
    return Spawn(NextLibc().name, environment, pid, path, actions, attributes, words);                        \
  }
DEFINE_SPAWN(posix_spawn)
DEFINE_SPAWN(posix_spawnp)

MDTOOL_EXPORT int system(const char* command) { return BeforeShell(command).system(command); }
MDTOOL_EXPORT FILE* popen(const char* command, const char* mode) { return BeforeShell(command).popen(command, mode); }

}  // extern "C"
