// Under `verbose` the log names each program that is started, so that its reader can tell which of them never spoke.
#include <alloca.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <climits>
#include <cstdarg>
#include <cstdlib>
#include <cstring>

#include "base/export.h"
#include "base/log.h"
#include "base/scoped_errno.h"
#include "shim/entry/next_libc.h"
#include "shim/guard_pages/system_calls.h"
#include "shim/heap/exit_checks.h"
#include "shim/options/options.h"
#include "shim/signals/fault_mask.h"

namespace mdtool {
namespace {

bool ShouldName(const char* path) { return options.verbose && path != nullptr && IsWantedProgram(path); }

// A name that is no file can be a slip, such as `TOKEN=x` or a whole command in quotes, so only its start is logged.
void LogExecOn(const char* path) {
  const ScopedErrnoRestore errno_restore;
  const int plain = static_cast<int>(strcspn(path, "=: \t\n"));
  const bool is_whole = path[plain] == '\0' || access(path, F_OK) == 0;
  LogWriter(Priority::kInfo).Line("Calling exec on %.*s%s", is_whole ? INT_MAX : plain, path, is_whole ? "" : "***");
}

template <typename Call>
int WithTrueSignals(Call call) {
  const LibcFunctions& next = NextLibc();
  const ScopedIgnoredFaults ignored_faults;
  const ScopedTrueMask true_mask;
  return call(next);
}

template <typename Call>
int Exec(const char* path, char* const* words, Call call) {
  CheckWordsForKernel(words, MDTOOL_CALLER_FRAME());
  if (ShimIsActive()) CheckBeforeExec();
  const bool is_named = ShouldName(path);
  const bool is_told = is_named || (options.verbose && ShimIsActive());
  if (is_named) {
    LogExecOn(path);
  } else if (is_told) {
    LogWriter(Priority::kInfo).Line("Calling exec");
  }
  const int result = WithTrueSignals(call);
  const ScopedErrnoRestore errno_restore;
  if (is_told) LogWriter(Priority::kInfo).Line("The call to exec failed.");
  return result;
}

int ExecPath(const char* path, char* const* words, char* const* environment) {
  return Exec(path, words, [&](const LibcFunctions& next) { return next.execve(path, words, environment); });
}

int ExecName(const char* name, char* const* words, char* const* environment) {
  return Exec(name, words, [&](const LibcFunctions& next) { return next.execvpe(name, words, environment); });
}

template <typename Call>
int ExecDescriptor(int descriptor, char* const* words, Call call) {
  char link[32], path[PATH_MAX] = {};
  snprintf(link, sizeof link, "/proc/self/fd/%d", descriptor);
  return Exec(readlink(link, path, sizeof path - 1) > 0 ? path : link, words, call);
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
int Spawn(decltype(LibcFunctions::posix_spawn) spawn, pid_t* pid, const char* path, Rest... rest) {
  const bool is_named = ShouldName(path);
  pid_t own_pid = 0;
  if (pid == nullptr) pid = &own_pid;
  const int error = WithTrueSignals([&](const LibcFunctions&) { return spawn(pid, path, rest...); });
  const ScopedErrnoRestore errno_restore;
  if (error == 0 && is_named) LogWriter(Priority::kInfo).Line("Spawned process %d from %s", *pid, path);
  return error;
}

// libc starts this shell by itself, and does not tell its pid. It misses the shim only if the environment has changed.
__attribute__((noinline)) const LibcFunctions& BeforeShell(const char* command) {
  const LibcFunctions& next = NextLibc();
  if (command != nullptr && ShouldName("/bin/sh") && !IsPassedOnByEnvironment()) {
    LogWriter(Priority::kInfo).Line("Spawned process %d from %s", 0, "/bin/sh");
  }
  return next;
}

}  // namespace
}  // namespace mdtool

using namespace mdtool;  // NOLINT(google-build-using-namespace): these must stand outside it.

// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name): libc's names are reserved ones.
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
  return ExecDescriptor(descriptor, words,
                        [&](const LibcFunctions& next) { return next.fexecve(descriptor, words, environment); });
}

MDTOOL_EXPORT int execveat(int folder, const char* path, char* const* words, char* const* environment,
                           int flags) noexcept {
  const auto call = [&](const LibcFunctions& next) {
    if (next.execveat != nullptr) return next.execveat(folder, path, words, environment, flags);
    return static_cast<int>(syscall(SYS_execveat, folder, path, words, environment, flags));
  };
  return *path == '\0' ? ExecDescriptor(folder, words, call) : Exec(path, words, call);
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
    return Spawn(NextLibc().name, pid, path, actions, attributes, words, environment);                        \
  }
DEFINE_SPAWN(posix_spawn)
DEFINE_SPAWN(posix_spawnp)

MDTOOL_EXPORT int system(const char* command) { return BeforeShell(command).system(command); }
MDTOOL_EXPORT FILE* popen(const char* command, const char* mode) { return BeforeShell(command).popen(command, mode); }

}  // extern "C"
// NOLINTEND(readability-inconsistent-declaration-parameter-name)
