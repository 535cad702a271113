// A fault kills a thread that has its signal blocked, and no handler runs. So SIGSEGV and SIGBUS stay unblocked while
// the program's code runs. Where the program has blocked them they are hidden: kept here, and shown when it asks.
#pragma once

#include <csignal>
#include <cstdint>

#include "shim/signals/chain.h"

namespace mdtool {

// As the kernel has it: a bit for each signal.
using SignalMask = uint64_t;

// While the shim starts, on the main thread.
void StartHidingFaults();

// The calling thread's hidden signals.
SignalMask HiddenFaults();

// Hides those that the kernel has blocked, and those of `inherited`.
void HideFaults(SignalMask inherited = 0);

// sigprocmask or pthread_sigmask, as the program knows it.
using MaskFunction = int (*)(int, const sigset_t*, sigset_t*);
int ChangeProgramMask(MaskFunction next, int how, const sigset_t* set, sigset_t* old);

// While it lives the kernel has the program's true mask, for a call that reads it, changes it or passes it on.
class ScopedTrueMask {
 public:
  ScopedTrueMask();
  ~ScopedTrueMask();
  ScopedTrueMask(const ScopedTrueMask&) = delete;
  ScopedTrueMask& operator=(const ScopedTrueMask&) = delete;

 private:
  const bool hides_again_;
  const bool was_in_doubt_;
};

// For a mask that libc is about to save, and for one that it is about to restore. It uses only the first 8 of a
// sigset_t's 128 bytes, so what is hidden travels in the last.
void NoteSavedMask(sigset_t& saved);
void NoteRestoredMask(sigset_t& saved);
// For a jump that restores no mask.
void NoteJump();

// True if the signal has come only because it is hidden.
bool IsHidden(const Delivery& delivery);

// For a hidden signal that was sent. It is then pending, as it would be without the shim.
void MakePending(const Delivery& delivery);

// What is hidden holds only while the rest of the mask stays as it was. Any other mask was set behind the shim's back,
// as by Go's runtime or at the end of a coroutine.
struct HiddenMask {
  SignalMask faults;
  SignalMask rest;
  // A jump has left a handler or a blocked stretch, and its target may have unblocked them unseen.
  bool is_in_doubt;
};

// Around the call of a handler of the program's. Its mask may come from sigaction, or from a wait such as sigsuspend.
class HandlerMask {
 public:
  // False where no fault is blocked, which is the usual case.
  static bool IsNeeded();

  explicit HandlerMask(const Delivery& delivery);
  void Restore();

 private:
  sigset_t& interrupted_;
  const HiddenMask hidden_before_;
  const SignalMask mask_before_;
  SignalMask mask_shown_;
};

}  // namespace mdtool
