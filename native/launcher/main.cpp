// Stands between mdtool and the program, and does what Node cannot: tell a death by real-time signal from success, tell
// a signal for the whole process group from one for mdtool alone, and adopt the processes that the program leaves.
//
//   launcher run CHANNEL NAME=VALUE... -- PROGRAM...
//     Writes `started PID` or `failed ERRNO` to the descriptor CHANNEL, then `exited STATUS` or `killed SIGNAL`, and
//     stays until the channel closes. Each byte that it reads there is a signal that mdtool has received.
//   launcher check FILE
//     The trivial program that options are tried on. Prints the line `active` if the shim has taken them, and
//     `capabilities` if FILE has any.
#include <dlfcn.h>
#include <fcntl.h>
#include <poll.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/signalfd.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <sys/xattr.h>
#include <unistd.h>

#include <cerrno>
#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <cstring>

#include "shim/entry/shim_state.h"

namespace mdtool {
namespace {

constexpr int kUsageStatus = 2;

sigset_t Only(int signal) {
  sigset_t set;
  sigemptyset(&set);
  sigaddset(&set, signal);
  return set;
}

[[noreturn]] void Check(const char* file) {
  void* volatile block = malloc(1);
  free(block);
  const auto* shim = static_cast<const ShimState*>(dlsym(RTLD_DEFAULT, kShimStateSymbol));
  if (shim != nullptr && shim->has_good_options) dprintf(STDOUT_FILENO, "active\n");
  if (getxattr(file, "security.capability", nullptr, 0) > 0) dprintf(STDOUT_FILENO, "capabilities\n");
  // At any other ending, the options would write files.
  for (;;) syscall(SYS_exit_group, 0);
}

// The program's pid, or -1 with the cause in errno.
pid_t Start(char** words, const sigset_t& signal_mask) {
  int failure[2];
  if (pipe2(failure, O_CLOEXEC) != 0) return -1;
  const pid_t program = fork();
  if (program < 0) return -1;
  if (program == 0) {
    for (; *words != nullptr && strcmp(*words, "--") != 0; ++words) putenv(*words);
    sigprocmask(SIG_SETMASK, &signal_mask, nullptr);
    errno = EINVAL;
    if (words[0] != nullptr && words[1] != nullptr) execvp(words[1], words + 1);
    const int cause = errno;
    _exit(write(failure[1], &cause, sizeof cause) > 0 ? 0 : 1);
  }
  close(failure[1]);
  int cause = 0;
  const bool failed = read(failure[0], &cause, sizeof cause) > 0;
  close(failure[0]);
  errno = cause;
  return failed ? -1 : program;
}

// All signals are blocked here, so one that is pending went to the whole group, as Ctrl-C does, and has arrived
// already.
void Forward(int signal, pid_t program) {
  const sigset_t set = Only(signal);
  const timespec no_wait = {};
  const bool went_to_group = sigtimedwait(&set, nullptr, &no_wait) == signal;
  if (!went_to_group || getpgid(program) != getpgrp()) kill(program, signal);
}

// mdtool will die by the program's signal, and its core file must not replace the program's.
void KeepParentFromDumpingCore() {
  rlimit limit = {};
  if (prlimit(getppid(), RLIMIT_CORE, nullptr, &limit) != 0) return;
  limit.rlim_cur = limit.rlim_max == 0 ? 0 : 1;  // 1 also stops a dump to a pipe, which 0 does not.
  prlimit(getppid(), RLIMIT_CORE, &limit, nullptr);
}

// Reaps every child that has ended. True if the program is one of them.
bool Reap(pid_t program, int channel) {
  bool ended = false;
  int status = 0;
  for (pid_t child = 0; (child = waitpid(-1, &status, WNOHANG)) > 0;) {
    if (child != program) continue;
    ended = true;
    if (WIFEXITED(status)) {
      dprintf(channel, "exited %d\n", WEXITSTATUS(status));
      continue;
    }
    if (WCOREDUMP(status)) KeepParentFromDumpingCore();
    dprintf(channel, "killed %d\n", WTERMSIG(status));
  }
  return ended;
}

int Run(int channel, char** words) {
  sigset_t all;
  sigset_t inherited;
  sigfillset(&all);
  sigprocmask(SIG_BLOCK, &all, &inherited);
  fcntl(channel, F_SETFD, FD_CLOEXEC);
  prctl(PR_SET_CHILD_SUBREAPER, 1);
  const sigset_t child_signal = Only(SIGCHLD);
  const int child_events = signalfd(-1, &child_signal, SFD_CLOEXEC);
  const pid_t program = child_events < 0 ? -1 : Start(words, inherited);
  if (program < 0) {
    dprintf(channel, "failed %d\n", errno);
    return 0;
  }
  dprintf(channel, "started %d\n", program);

  bool ended = false;
  pollfd sources[] = {{child_events, POLLIN, 0}, {channel, POLLIN, 0}};
  while (true) {
    if (poll(sources, 2, -1) <= 0) continue;
    signalfd_siginfo event;
    if (sources[0].revents != 0 && read(child_events, &event, sizeof event) > 0) ended |= Reap(program, channel);
    if (sources[1].revents == 0) continue;
    unsigned char signal = 0;
    if (read(channel, &signal, 1) != 1) break;
    if (!ended) Forward(signal, program);
  }
  // mdtool was killed, by someone who meant the program.
  if (!ended) kill(program, SIGKILL);
  return 0;
}

}  // namespace
}  // namespace mdtool

int main(int argc, char** argv) {
  if (argc == 3 && strcmp(argv[1], "check") == 0) mdtool::Check(argv[2]);
  if (argc > 4 && strcmp(argv[1], "run") == 0) return mdtool::Run(atoi(argv[2]), argv + 3);
  fputs("This program is started by `mdtool run`.\n", stderr);
  return mdtool::kUsageStatus;
}
