// Stands between mdtool and the program, and does what Node cannot: start it with what mdtool inherited, tell a death
// by real-time signal from success, tell a signal for the whole process group from one for mdtool alone, see it stop,
// and adopt the processes that it leaves.
//
//   launcher run CHANNEL BYTES
//     Reads a request of BYTES from the descriptor CHANNEL. Writes `started PID` or `failed ERRNO` there, then any
//     `stopped SIGNAL`, then `exited STATUS` or `killed SIGNAL`, and stays until the channel closes. Each further byte
//     that it reads is a signal that mdtool has received. mdtool answers each `stopped` with SIGCONT once it runs
//     again.
//   launcher check
//     The trivial program that options are tried on. Prints the line `active` if the shim has taken them, and
//     `capabilities` if the file that standard input names has any.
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
#include <climits>
#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <cstring>

#include "launcher/request.h"
#include "shim/entry/shim_state.h"

namespace mdtool {
namespace {

constexpr int kUsageStatus = 2;
constexpr int kWakeIntervalMs = 10;

sigset_t Only(int signal) {
  sigset_t set;
  sigemptyset(&set);
  sigaddset(&set, signal);
  return set;
}

[[noreturn]] void Check() {
  void* volatile block = malloc(1);
  free(block);
  const auto* shim = static_cast<const ShimState*>(dlsym(RTLD_DEFAULT, kShimStateSymbol));
  if (shim != nullptr && shim->has_good_options) dprintf(STDOUT_FILENO, "active\n");
  char file[PATH_MAX] = {};
  ReadFully(STDIN_FILENO, file, sizeof file - 1);
  if (getxattr(file, "security.capability", nullptr, 0) > 0) dprintf(STDOUT_FILENO, "capabilities\n");
  // At any other ending, the options would write files.
  for (;;) syscall(SYS_exit_group, 0);
}

// The program's pid, or -1 with the cause in errno.
pid_t Start(const Request& request) {
  int failure[2];
  if (pipe2(failure, O_CLOEXEC) != 0) return -1;
  const pid_t program = fork();
  if (program < 0) return -1;
  if (program == 0) {
    request.Exec();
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

// Tells mdtool what becomes of the program, and keeps mdtool stopped for as long as the program is.
class Supervisor {
 public:
  Supervisor(pid_t program, int channel, bool reports_stops)
      : program_(program), channel_(channel), reports_stops_(reports_stops) {}

  // Until the channel closes.
  void Serve(int child_events) {
    pollfd sources[] = {{child_events, POLLIN, 0}, {channel_, POLLIN, 0}};
    while (true) {
      if (poll(sources, 2, MustWakeParent() ? kWakeIntervalMs : -1) < 0) continue;
      signalfd_siginfo event;
      if (sources[0].revents != 0 && read(child_events, &event, sizeof event) < 0) continue;
      Reap();
      if (sources[1].revents != 0) {
        unsigned char signal = 0;
        if (read(channel_, &signal, 1) != 1) break;
        Receive(signal);
      }
      // Again and again, since mdtool may not have stopped itself yet.
      if (MustWakeParent()) kill(parent_, SIGCONT);
      ReportStop();
    }
    // mdtool was killed, by someone who meant the program.
    if (!ended_) kill(program_, SIGKILL);
  }

 private:
  [[nodiscard]] bool MustWakeParent() const { return awaits_answer_ && !reported_stop_lasts_ && getppid() == parent_; }

  // Reaps every child that has ended.
  void Reap() {
    int status = 0;
    for (pid_t child = 0; (child = waitpid(-1, &status, WNOHANG | WUNTRACED | WCONTINUED)) > 0;) {
      if (child != program_) continue;
      reported_stop_lasts_ = false;
      unreported_stop_ = WIFSTOPPED(status) ? WSTOPSIG(status) : 0;
      if (WIFSTOPPED(status) || WIFCONTINUED(status)) continue;
      ended_ = true;
      if (WIFEXITED(status)) {
        dprintf(channel_, "exited %d\n", WEXITSTATUS(status));
        continue;
      }
      if (WCOREDUMP(status)) KeepParentFromDumpingCore();
      dprintf(channel_, "killed %d\n", WTERMSIG(status));
    }
  }

  void ReportStop() {
    if (!reports_stops_ || unreported_stop_ == 0 || awaits_answer_) return;
    dprintf(channel_, "stopped %d\n", unreported_stop_);
    unreported_stop_ = 0;
    awaits_answer_ = reported_stop_lasts_ = true;
  }

  void Receive(int signal) {
    if (signal == SIGCONT) {
      // mdtool alone was continued, or the program has a process group of its own, which `fg` does not reach.
      if (reported_stop_lasts_) kill(getpgid(program_) == program_ ? -program_ : program_, SIGCONT);
      awaits_answer_ = reported_stop_lasts_ = false;
      return;
    }
    // The Ctrl-Z that caused a stop must not cause another. SIGCONT may have discarded it here, so Forward cannot tell.
    const bool is_spent = awaits_answer_ && (signal == SIGTSTP || signal == SIGTTIN);
    if (!ended_ && !is_spent) Forward(signal, program_);
  }

  const pid_t parent_ = getppid();
  const pid_t program_;
  const int channel_;
  const bool reports_stops_;
  bool ended_ = false;
  int unreported_stop_ = 0;  // Its signal.
  bool awaits_answer_ = false;
  bool reported_stop_lasts_ = false;
};

int Run(int channel, size_t request_bytes) {
  sigset_t all;
  sigfillset(&all);
  sigprocmask(SIG_BLOCK, &all, nullptr);
  fcntl(channel, F_SETFD, FD_CLOEXEC);
  prctl(PR_SET_CHILD_SUBREAPER, 1);
  const sigset_t child_signal = Only(SIGCHLD);
  const int child_events = signalfd(-1, &child_signal, SFD_CLOEXEC);
  Request request;
  const pid_t program = child_events >= 0 && request.Read(channel, request_bytes) ? Start(request) : -1;
  if (program < 0) {
    dprintf(channel, "failed %d\n", errno);
    return 0;
  }
  request.CloseDescriptors();
  dprintf(channel, "started %d\n", program);
  Supervisor(program, channel, request.WantsStops()).Serve(child_events);
  return 0;
}

}  // namespace
}  // namespace mdtool

int main(int argc, char** argv) {
  if (argc == 2 && strcmp(argv[1], "check") == 0) mdtool::Check();
  if (argc == 4 && strcmp(argv[1], "run") == 0) return mdtool::Run(atoi(argv[2]), strtoul(argv[3], nullptr, 10));
  fputs("This program is started by `mdtool run`.\n", stderr);
  return mdtool::kUsageStatus;
}
