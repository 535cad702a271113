// One try at a scan: pause, copy, let go, sweep, print. It takes a process of its own, which it fills with the copy.
#pragma once

#include <sys/types.h>

#include "scanner/snapshot.h"
#include "unreachable/scan/failure.h"

namespace mdtool {

struct ScanOrder {
  pid_t pid;
  size_t limit;
  bool with_contents;
  unsigned timeout_seconds;    // For the sweep, after which SIGALRM ends the process. 0 goes by the size of the copy.
  bool lists_holders = false;  // In place of the leaks.
  SymbolFiles symbol_files{};
};

// It is kept up to date, so that it also tells where a process died.
struct Progress {
  enum class Stage { kCopying, kCollided, kSweeping, kPrinting, kDone };

  Stage stage = Stage::kCopying;
  bool is_in_borrowed_code = false;
  Failure failure;
};

void AttemptScan(const ScanOrder& order, Progress& progress);

// For a process of the scanner's whose death has no known cause. Gives false.
bool FailForSignal(int signal_number, Failure& failure);

}  // namespace mdtool
