#include "unwind/walk.h"

#include <unwind.h>

#include "base/scoped_errno.h"
#include "unwind/call_sites.h"
#include "unwind/stack_depot.h"

namespace mdtool {
namespace {

// A frame pointer that claims more than this has been overwritten, or leads to another stack.
constexpr uintptr_t kMaxFrameBytes = 256 << 20;

// The rules that the last walk from a place met, in order. They are only guesses, so places and threads may collide.
constexpr int kGuessBits = 14;
alignas(64) std::atomic<uint64_t> guesses[(1 << kGuessBits) + kMaxFrames];

std::atomic<uint64_t>* GuessesFor(const CallerFrame& caller) {
  return &guesses[Scramble(caller.return_address ^ caller.sp << 12) >> (64 - kGuessBits)];
}

// Gives `actual`. But when the guess is right, the result comes from the guess, behind a predicted branch. The
// processor then runs on to the next frame without waiting for this frame's return address, hash and table slot.
FrameRule ByGuess(FrameRule actual, std::atomic<uint64_t>& guess) {
  uint64_t bits = guess.load(std::memory_order_relaxed);
  uint64_t difference = bits ^ actual.bits;
  asm("" : "+r"(difference));  // Keeps the compiler from seeing that the two are equal.
  if (__builtin_expect(difference != 0, 0)) {
    bits = actual.bits;
    guess.store(bits, std::memory_order_relaxed);
  }
  return {bits};
}

bool IsPlausiblePc(uintptr_t pc) { return pc - kLowestPc < UINTPTR_MAX - 2 * kLowestPc; }

uintptr_t left_out_function;

struct LibgccWalk {
  const CallerFrame& caller;
  uintptr_t* pcs;
  size_t max_frames;
  size_t& depth;
};

_Unwind_Reason_Code AddFrame(_Unwind_Context* context, void* data) {
  auto& walk = *static_cast<LibgccWalk*>(data);
  int was_interrupted = 0;
  const uintptr_t address = WithoutSignature(_Unwind_GetIPInfo(context, &was_interrupted));
  const bool is_ours = walk.depth == 0 && address != WithoutSignature(walk.caller.return_address);
  if (is_ours || (left_out_function != 0 && _Unwind_GetRegionStart(context) == left_out_function))
    return _URC_NO_REASON;
  const uintptr_t pc = was_interrupted ? address : address - kStepIntoCall;
  if (!IsPlausiblePc(pc)) return _URC_END_OF_STACK;
  walk.pcs[walk.depth++] = pc;
  // Where it has no table, libgcc reads the code, and an overwritten return address would crash it.
  const bool is_last = !was_interrupted && CallSiteAt(pc).rule.kind() == FrameRule::kUnknown;
  return is_last || walk.depth == walk.max_frames ? _URC_END_OF_STACK : _URC_NO_REASON;
}

// Guesses pay only in a long walk.
template <bool kGuesses, typename OnRead>
__attribute__((always_inline)) inline Walk WalkAndTell(const CallerFrame& caller, uintptr_t* pcs, size_t max_frames,
                                                       OnRead on_read) {
  CallSiteTable* const table = call_site_table.load(std::memory_order_acquire);
  if (table == nullptr) return {};
  std::atomic<uint64_t>* const guess = GuessesFor(caller);
  uintptr_t pc = WithoutSignature(caller.return_address) - kStepIntoCall;
  uintptr_t sp = caller.sp;
  const uintptr_t* saved_fp = &caller.fp;
  uint64_t hash = 0;
  size_t depth = 0;
  do {
    hash = HashWithFrame(hash, pc);
    const CallSiteSlot* slot = table->First(Scramble(pc));
    pcs[depth] = pc;
    if (++depth == max_frames) break;
    const bool is_in_first_slot = slot->pc.load(std::memory_order_acquire) == pc;
    const FrameRule actual = __builtin_expect(is_in_first_slot, 1) ? slot->site.rule : CallSiteAt(pc).rule;
    const FrameRule rule = kGuesses ? ByGuess(actual, guess[depth]) : actual;
    if (__builtin_expect(rule.kind() == FrameRule::kFromSp, 1)) {
      sp += rule.cfa_offset();
    } else if (rule.kind() == FrameRule::kFromFp) {
      on_read(saved_fp, true);
      const uintptr_t cfa = *saved_fp + rule.cfa_offset();
      if (cfa <= sp || cfa - sp > kMaxFrameBytes || cfa % kWordBytes != 0) break;
      sp = cfa;
    } else if (rule.kind() == FrameRule::kComplex) {
      return {};
    } else {
      break;
    }
    const auto* slots = reinterpret_cast<const uintptr_t*>(sp);
    saved_fp = rule.fp_slot() != 0 ? slots + rule.fp_slot() : saved_fp;
    on_read(slots + rule.return_address_slot(), false);
    pc = WithoutSignature(slots[rule.return_address_slot()]) - kStepIntoCall;
  } while (IsPlausiblePc(pc));
  return {depth, hash};
}

}  // namespace

Walk WalkWithCachedRules(const CallerFrame& caller, uintptr_t* pcs, size_t max_frames) {
  return WalkAndTell<true>(caller, pcs, max_frames, [](const uintptr_t*, bool) {});
}

uint32_t HashOfShortWalk(const CallerFrame& caller) {
  constexpr size_t kFrames = 3;
  constexpr int kPageOffsetBits = 12;
  uintptr_t pcs[kFrames] = {WithoutSignature(caller.return_address) - kStepIntoCall};
  // The first rule that is read makes the table.
  if (call_site_table.load(std::memory_order_relaxed) == nullptr) CallSiteAt(pcs[0]);
  WalkAndTell<false>(caller, pcs, kFrames, [](const uintptr_t*, bool) {});
  const auto offset = [&](int frame) {
    return uint64_t{pcs[frame] % (1 << kPageOffsetBits)} << frame * kPageOffsetBits;
  };
  return Scramble(offset(0) | offset(1) | offset(2)) >> 32;
}

void ListWordsOfWalk(const CallerFrame& caller, size_t max_frames, WordCallback callback, void* argument) {
  uintptr_t pcs[kMaxFrames];
  WalkAndTell<false>(caller, pcs, max_frames,
                     [&](const uintptr_t* word, bool is_fp) { callback(word, is_fp, argument); });
}

void LeaveOutOfStacks(uintptr_t function) { left_out_function = function; }

Walk WalkWithLibgcc(const CallerFrame& caller, uintptr_t* pcs, size_t max_frames) {
  ScopedErrnoRestore keep_errno;
  size_t depth = 0;
  LibgccWalk walk{caller, pcs, max_frames, depth};
  _Unwind_Backtrace(AddFrame, &walk);
  if (walk.depth == 0) pcs[walk.depth++] = WithoutSignature(caller.return_address) - kStepIntoCall;
  return {walk.depth, HashOf({pcs, walk.depth})};
}

void WalkInterrupted(uintptr_t pc, uintptr_t* pcs, size_t max_frames, size_t& depth) {
  const CallerFrame place{pc, 0, 0};
  LibgccWalk walk{place, pcs, max_frames, depth};
  _Unwind_Backtrace(AddFrame, &walk);
  if (depth == 0) pcs[depth++] = pc;
}

}  // namespace mdtool
