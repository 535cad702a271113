#include "shim/signals/fault_mask.h"

#include <sys/syscall.h>
#include <unistd.h>

#include <cstring>

#include "base/process_kind.h"
#include "shim/entry/next_libc.h"

namespace mdtool {
namespace {

constexpr SignalMask BitOf(int signal) { return SignalMask{1} << (signal - 1); }

constexpr SignalMask kFaults = BitOf(SIGSEGV) | BitOf(SIGBUS);
// The kernel drops the first two from a mask, and libc its own two.
constexpr SignalMask kNeverBlocked = BitOf(SIGKILL) | BitOf(SIGSTOP) | BitOf(32) | BitOf(33);

bool has_started;
__thread HiddenMask hidden;

bool IsHiding() { return has_started && owner_kind != ProcessKind::kSandboxed; }

// A signal's context has no room for more than this part of a sigset_t.
SignalMask MaskIn(const sigset_t& set) {
  SignalMask mask = 0;
  memcpy(&mask, &set, sizeof mask);
  return mask;
}

void SetMaskIn(sigset_t& set, SignalMask mask) { memcpy(&set, &mask, sizeof mask); }

// Gives the mask from before.
SignalMask ChangeKernelMask(int how, SignalMask mask) {
  SignalMask before = 0;
  next_libc.syscall(SYS_rt_sigprocmask, how, &mask, &before, sizeof mask);
  return before;
}

SignalMask KernelMask() { return ChangeKernelMask(SIG_BLOCK, 0); }

// On 32-bit x86, a context holds only the first word of a mask.
HiddenMask Split(SignalMask mask) { return {mask & kFaults, mask & ~(kFaults | kNeverBlocked) & UINTPTR_MAX, false}; }

SignalMask HiddenBehind(SignalMask kernel_mask) { return Split(kernel_mask).rest == hidden.rest ? hidden.faults : 0; }

// In this order, since a handler that comes between keeps the record only if it has faults.
void Record(HiddenMask mask) {
  hidden.faults = mask.faults;
  std::atomic_signal_fence(std::memory_order_seq_cst);
  hidden.rest = mask.rest;
  hidden.is_in_doubt = mask.is_in_doubt;
}

// In the last bytes of a saved mask.
struct Stash {
  static constexpr uint64_t kMagic = 0x9e6c63d0876a9a47;

  static char* PlaceIn(sigset_t& saved) { return reinterpret_cast<char*>(&saved + 1) - sizeof(Stash); }
  static void Put(HiddenMask mask, sigset_t& saved) {
    const Stash stash{mask, kMagic};
    memcpy(PlaceIn(saved), &stash, sizeof stash);
  }
  static HiddenMask Take(sigset_t& saved) {
    Stash stash{};
    memcpy(&stash, PlaceIn(saved), sizeof stash);
    return stash.magic == kMagic ? stash.mask : HiddenMask{};
  }

  HiddenMask mask;
  uint64_t magic;
};

// A wait such as sigsuspend has its own mask, and the context holds the one from before it.
bool EndsWait(const Delivery& delivery) { return (MaskIn(delivery.context->uc_sigmask) & BitOf(delivery.signal)) != 0; }

__attribute__((noinline)) int CallWithTrueMask(MaskFunction next, int how, const sigset_t* set, sigset_t* old) {
  const ScopedTrueMask true_mask;
  return next(how, set, old);
}

}  // namespace

void StartHidingFaults() {
  has_started = true;
  HideFaults();
}

SignalMask HiddenFaults() { return hidden.faults != 0 && IsHiding() ? HiddenBehind(KernelMask()) : 0; }

void HideFaults(SignalMask inherited) {
  const SignalMask kernel_mask = KernelMask();
  Record(Split(kernel_mask | inherited));
  if ((kernel_mask & kFaults) != 0) ChangeKernelMask(SIG_UNBLOCK, kFaults);
}

int ChangeProgramMask(MaskFunction next, int how, const sigset_t* set, sigset_t* old) {
  const bool has_faults = hidden.faults != 0 || (set != nullptr && (MaskIn(*set) & kFaults) != 0);
  return has_faults ? CallWithTrueMask(next, how, set, old) : next(how, set, old);
}

// A child of vfork must not change its parent's record.
ScopedTrueMask::ScopedTrueMask()
    : hides_again_(IsHiding() && CurrentProcessKind() != ProcessKind::kVforkChild),
      was_in_doubt_(hidden.faults != 0 && hidden.is_in_doubt) {
  if (const SignalMask faults = HiddenFaults()) ChangeKernelMask(SIG_BLOCK, faults);
  if (hides_again_) hidden.faults = 0;
}

ScopedTrueMask::~ScopedTrueMask() {
  if (!hides_again_) return;
  HideFaults();
  hidden.is_in_doubt = was_in_doubt_;
}

void NoteSavedMask(sigset_t& saved) {
  if (IsHiding()) Stash::Put(hidden, saved);
}

void NoteRestoredMask(sigset_t& saved) {
  if (!IsHiding()) return;
  if (const SignalMask mask = MaskIn(saved); (mask & kFaults) != 0) {
    Stash::Put(Split(mask), saved);
    SetMaskIn(saved, mask & ~kFaults);
  }
  Record(Stash::Take(saved));
}

void NoteJump() { hidden.is_in_doubt = true; }

bool IsHidden(const Delivery& delivery) {
  // To take a fault for blocked kills the program.
  if (hidden.is_in_doubt) return false;
  if ((hidden.faults & BitOf(delivery.signal)) == 0 || !IsHiding() || EndsWait(delivery)) return false;
  return HiddenBehind(MaskIn(delivery.context->uc_sigmask)) != 0;
}

void MakePending(const Delivery& delivery) {
  const int signal = delivery.signal;
  sigset_t& interrupted = delivery.context->uc_sigmask;
  SetMaskIn(interrupted, MaskIn(interrupted) | BitOf(signal));
  ChangeKernelMask(SIG_BLOCK, BitOf(signal));
  if (delivery.info->si_code == SI_TKILL) {
    syscall(SYS_rt_tgsigqueueinfo, getpid(), syscall(SYS_gettid), signal, delivery.info);
  } else if (syscall(SYS_rt_sigqueueinfo, getpid(), signal, delivery.info) != 0) {
    // Only the first thread may name another sender.
    kill(getpid(), signal);
  }
}

bool HandlerMask::IsNeeded() { return IsHiding() && (hidden.faults != 0 || (KernelMask() & kFaults) != 0); }

HandlerMask::HandlerMask(const Delivery& delivery)
    : interrupted_(delivery.context->uc_sigmask),
      hidden_before_(hidden),
      mask_before_(MaskIn(interrupted_)),
      mask_shown_(mask_before_ | HiddenBehind(mask_before_)) {
  if (!IsHiding()) return;
  HideFaults(EndsWait(delivery) ? 0 : mask_shown_ & kFaults);
  SetMaskIn(interrupted_, mask_shown_);
}

void HandlerMask::Restore() {
  if (!IsHiding()) return;
  // The handler may choose the mask with which the thread goes on.
  const SignalMask wanted = MaskIn(interrupted_);
  Record(wanted == mask_shown_ ? hidden_before_ : Split(wanted));
  SetMaskIn(interrupted_, wanted == mask_shown_ ? mask_before_ : wanted & ~kFaults);
}

}  // namespace mdtool
