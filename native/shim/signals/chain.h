// Lets the shim handle a signal first, while the program sets and sees its own disposition as if it were alone.
// Every handler of the program's is called from here. A signal that it ignores stays ignored in the kernel, and so
// across exec, but for SIGSEGV under guard pages.
#pragma once

#include <ucontext.h>

#include <csignal>

namespace mdtool {

struct Delivery {
  int signal;
  siginfo_t* info;
  ucontext_t* context;
};

struct SignalHooks {
  // True if the shim has dealt with the signal, and the program is not to see it now. May be null.
  bool (*before_program)(const Delivery& delivery);
  // Called where the program's disposition is SIG_DFL.
  void (*in_place_of_default)(const Delivery& delivery);
  // True if the default follows once the program's handler has returned. May be null.
  bool (*default_follows)(const Delivery& delivery);
};

// Only while the shim starts. False, with errno, if the signal cannot be caught.
bool ChainSignal(int signal, SignalHooks hooks);

bool IsChained(int signal);

// sigaction, as the program knows it.
int SetProgramAction(int signal, const struct sigaction* action, struct sigaction* old_action);

// Call it once the program has set one, on any thread.
void NoteProgramSignalStack();

// Ends the process as the kernel would have, for a signal whose default is fatal.
[[noreturn]] void DieBy(int signal);

// For a call that starts a program, which inherits an ignored SIGSEGV only from the kernel.
class ScopedIgnoredFaults {
 public:
  ScopedIgnoredFaults();
  ~ScopedIgnoredFaults();
  ScopedIgnoredFaults(const ScopedIgnoredFaults&) = delete;
  ScopedIgnoredFaults& operator=(const ScopedIgnoredFaults&) = delete;

 private:
  bool is_ignored_;
};

// For a sandbox: gives the kernel the program's own actions. SIGSEGV stays, for the guard pages that are already there.
void UnchainSignals();

void ReleaseChainLock();
void ResetChainAfterFork();

}  // namespace mdtool
