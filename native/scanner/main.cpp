// Scans another process for leaks, or tells what holds its memory. See docs/internals/leak-detector.md.
#include <fcntl.h>
#include <link.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <sys/personality.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cerrno>
#include <climits>
#include <cstdlib>
#include <new>

#include "base/files.h"
#include "base/hidden_child.h"
#include "scanner/attempt.h"

namespace mdtool {
namespace {

using Stage = Progress::Stage;

bool ParseNumber(const char* text, unsigned long long& number) {
  char* end = nullptr;
  number = strtoull(text, &end, 10);
  return *text >= '0' && *text <= '9' && *end == '\0';
}

bool ParseOrder(int count, char** arguments, ScanOrder& order) {
  unsigned long long pid = 0, limit = 0, timeout = 0;
  const bool with_contents = count >= 4 && strcmp(arguments[3], "--contents") == 0;
  const int first_pair = with_contents ? 4 : 3;
  const bool lists_holders = count >= 3 && (count - first_pair) % 2 == 0 && strcmp(arguments[2], "--heap") == 0;
  if (!lists_holders && (count != first_pair || !ParseNumber(arguments[2], limit))) return false;
  if (!ParseNumber(arguments[1], pid) || pid > INT_MAX) return false;
  const char* setting = getenv("MDTOOL_SCAN_TIMEOUT");
  if (setting == nullptr || !ParseNumber(setting, timeout)) timeout = 0;
  order = {static_cast<pid_t>(pid), static_cast<size_t>(limit), with_contents, static_cast<unsigned>(timeout),
           lists_holders};
  for (int pair = first_pair; pair < count; pair += 2) order.symbol_files[arguments[pair]] = arguments[pair + 1];
  return true;
}

// Starts the scanner again with its code, libraries and heap elsewhere, away from the addresses that the target uses.
// Returns if every layout has been tried.
void RestartInAnotherLayout(char** arguments) {
  constexpr char kVariable[] = "MDTOOL_SCANNER_LAYOUT";
  constexpr long kLayouts = 12;
  const char* setting = getenv(kVariable);
  const long layout = (setting == nullptr ? 0 : strtol(setting, nullptr, 10)) + 1;
  Mappings own;
  if (layout > kLayouts || !own.Read("/proc/self/maps")) return;
  setenv(kVariable, std::to_string(layout).c_str(), 1);

  // The kernel maps libraries below the room that it leaves for the stack, or in its old layout, upwards.
  rlimit stack{};
  getrlimit(RLIMIT_STACK, &stack);
  const rlim_t step = getauxval(AT_RANDOM) / (kLayouts + 4);
  const bool can_move = stack.rlim_max >= step * layout;
  if (can_move) stack.rlim_cur = step * layout;
  setrlimit(RLIMIT_STACK, &stack);
  // One change to a call: Docker allows the first, and refuses any call that asks for the old layout.
  if (const int persona = personality(0xffffffff); persona != -1) {
    const int randomized = persona & ~ADDR_NO_RANDOMIZE;
    if (randomized != persona) personality(randomized);
    if (!can_move) personality(randomized ^ ADDR_COMPAT_LAYOUT);
  }
  // The brk heap has a fixed place, so do without it.
  setenv("MALLOC_MMAP_THRESHOLD_", "0", 1);

  // A program that is given to the loader as an argument is mapped among the libraries.
  const Mapping* loader = own.Find(_r_debug.r_ldbase);
  const Mapping* program = own.Find(reinterpret_cast<uintptr_t>(&RestartInAnotherLayout));
  if (loader == nullptr || program == nullptr) return;
  std::vector<const char*> command{loader->name, program->name};
  for (char** next = arguments + 1; *next != nullptr; ++next) command.push_back(*next);
  command.push_back(nullptr);
  execv(command[0], const_cast<char**>(command.data()));
}

// No layout moves the first stack where addresses are not randomized. Call it on another stack; the arguments and the
// environment go too.
void UnmapFirstStack() {
  Mappings own;
  if (!own.Read("/proc/self/maps")) return;
  clearenv();
  for (const Mapping& mapping : own) {
    if (mapping.NameStartsWith("[stack]")) munmap(reinterpret_cast<void*>(mapping.range.begin), mapping.range.size());
  }
}

// If memory runs out after all, the kernel should end the scanner and not the target.
void PreferOomKill() {
  const File score("/proc/self/oom_score_adj", O_WRONLY);
  WriteAll(score.descriptor(), "1000", 4);
  const rlimit none{0, 0};
  setrlimit(RLIMIT_CORE, &none);
}

// The order is a copy, since the caller's lies on the first stack.
void RunAttempt(ScanOrder order, Progress& progress) {  // NOLINT(performance-unnecessary-value-param)
  PreferOomKill();
  // The pause is made of short sleeps.
  prctl(PR_SET_TIMERSLACK, 1000);
  UnmapFirstStack();
  AttemptScan(order, progress);
}

// Gives the signal that ended the attempt, or 0. The child blocks signals, so Ctrl-Z cannot stop it in the pause.
int AttemptInChild(const ScanOrder& order, Progress& progress) {
  const pid_t parent = getpid();
  auto body = [&] {
    if (getppid() != parent) return;
    RunAttempt(order, progress);
  };
  HiddenChild child;
  if (!child.Start(0, body)) {
    progress.failure.Set("The scanner could not start a process (%s). Check `ulimit -u`.", strerror(errno));
    return 0;
  }
  siginfo_t end{};
  while (waitid(P_PID, child.pid(), &end, WEXITED | WNOWAIT | __WALL) != 0 && errno == EINTR) continue;
  return end.si_code == CLD_EXITED ? 0 : end.si_status;
}

void ExplainDeath(int signal_number, Progress& progress) {
  if (signal_number == SIGALRM) {
    progress.failure.Set(
        "The scan did not finish in time. Set MDTOOL_SCAN_TIMEOUT to more seconds.%s",
        progress.is_in_borrowed_code ? " The allocator was still listing its blocks, so the heap may be corrupt." : "");
  } else if (signal_number == SIGKILL) {
    progress.failure.Set("The scanner was killed, perhaps for lack of memory. Free some, and try again.");
  } else if (progress.is_in_borrowed_code) {
    progress.failure.Set(
        "The allocator's own code died of signal %d while it listed its blocks in the scanner's copy. Either the heap "
        "is corrupt, which `mdtool run --options guard` would show, or the copy lacks something that the code needs.",
        signal_number);
  } else if (progress.stage == Stage::kSweeping && signal_number != SIGSYS) {
    progress.failure.Set(
        "The scanner died of signal %d in its own code. That is a fault of mdtool's, and says nothing about the "
        "process. Scan again, or start the program with `mdtool run`.",
        signal_number);
  } else {
    FailForSignal(signal_number, progress.failure);
  }
}

int Scan(const ScanOrder& order, char** arguments) {
  constexpr int kMaxSnapshots = 5;
  void* shared = mmap(nullptr, sizeof(Progress), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  if (shared == MAP_FAILED) return perror("The scanner could not map memory"), 2;
  for (int snapshot = 1;; ++snapshot) {
    Progress& progress = *new (shared) Progress;
    const int signal_number = AttemptInChild(order, progress);
    if (progress.stage == Stage::kDone) return 0;
    if (progress.stage == Stage::kCollided) RestartInAnotherLayout(arguments);
    // A thread can be in mid-change outside the allocator's code, as in a signal handler. True damage stays.
    const bool may_be_torn = progress.stage == Stage::kSweeping && signal_number != SIGALRM && signal_number != SIGKILL;
    if (may_be_torn && snapshot < kMaxSnapshots) {
      SleepMicroseconds(snapshot * 5000L);
      continue;
    }
    if (signal_number != 0) ExplainDeath(signal_number, progress);
    fprintf(stderr, "%s\n", progress.failure.text());
    return 2;
  }
}

}  // namespace
}  // namespace mdtool

int main(int count, char** arguments) {
  const pid_t parent = getppid();
  prctl(PR_SET_PDEATHSIG, SIGKILL);
  if (getppid() != parent) return 2;
  mdtool::ScanOrder order{};
  if (!mdtool::ParseOrder(count, arguments, order))
    return fputs(
               "usage: mdtool-scan PID LIMIT [--contents]\n"
               "       mdtool-scan PID --heap [--contents] [MODULE SYMBOL_FILE]...\n",
               stderr),
           2;
  return mdtool::Scan(order, arguments);
}
