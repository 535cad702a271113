#include "unreachable/threads/calling_thread.h"

#include <unwind.h>

#include <algorithm>

#include "base/exported_functions.h"
#include "unreachable/threads/thread_registers.h"
#include "unwind/architecture.h"
#include "unwind/call_sites.h"
#include "unwind/signal_context.h"
#include "unwind/walk.h"

namespace mdtool {
namespace {

// The registers that keep their values across a call, by DWARF number.
#if defined(__x86_64__)
constexpr int kPreservedRegisters[] = {3, 6, 12, 13, 14, 15};
#elif defined(__i386__)
constexpr int kPreservedRegisters[] = {3, 5, 6, 7};
#else
constexpr int kPreservedRegisters[] = {19, 20, 21, 22, 23, 24, 25, 26, 27, 28, 29, 72, 73, 74, 75, 76, 77, 78, 79};
#endif

// Frames, counted from the caller's. Empty if `first` is `end`.
struct FrameRange {
  size_t first;
  size_t end;
};

// `exit` and the function that runs its handlers hold nothing of the program's, but their unused slots still have what
// was there before, such as the locals of `main`. Once `main` has returned, the same goes for libc's frames above.
FrameRange FramesOfExit(const CallerFrame& caller) {
  // A scan can come from an exit handler, or from a function that one has called.
  constexpr size_t kMostFrames = 24;
  uintptr_t pcs[kMostFrames];
  CatchUpWithLoader();
  const size_t depth = WalkWithCachedRules(caller, pcs, kMostFrames).depth;
  const Definition exit = DefinitionIn(LibcModule(), "exit");
  const auto is_in_exit = [&](uintptr_t pc) { return exit.Contains(pc); };
  const size_t at = std::find_if(pcs, pcs + depth, is_in_exit) - pcs;
  if (at == 0 || at + 1 >= depth) return {};
  const auto is_in_libc = [&](uintptr_t pc) { return CallSiteAt(pc).module == CallSiteAt(pcs[at]).module; };
  const bool has_main_returned = CallSiteAt(pcs[depth - 1]).rule.kind() == FrameRule::kOutermost &&
                                 std::all_of(pcs + at, pcs + depth - 1, is_in_libc);
  return {at - 1, has_main_returned ? depth - 1 : at + 1};
}

struct Search {
  uintptr_t return_address;
  FrameRange dead;
  ProcessState& process;
  size_t depth = 0;
  uintptr_t dead_sp = 0;
};

_Unwind_Reason_Code VisitFrame(_Unwind_Context* context, void* data) {
  auto& search = *static_cast<Search*>(data);
  if (search.depth == 0 && WithoutSignature(_Unwind_GetIP(context)) != search.return_address) return _URC_NO_REASON;
  const size_t frame = search.depth++;
  // The dead frames have saved the registers of the first one above them.
  if (frame == 0 || frame == search.dead.end) {
    for (const int number : kPreservedRegisters) search.process.registers.push_back(_Unwind_GetGR(context, number));
  }
  if (frame == search.dead.first) search.dead_sp = _Unwind_GetCFA(context);
  if (frame < search.dead.end) return _URC_NO_REASON;
  search.process.dead_frames = {search.dead_sp, _Unwind_GetCFA(context)};
  return _URC_END_OF_STACK;
}

void AddWords(const void* bytes, size_t size, PrivateVector<uintptr_t>& registers) {
  const auto* words = static_cast<const uintptr_t*>(bytes);
  for (size_t index = 0; index < size / sizeof *words; ++index) registers.push_back(words[index]);
}

void AddInterruptedThread(const mcontext_t& state, ProcessState& process) {
#if defined(__aarch64__)
  constexpr size_t kVectorRecordBytes = 528;
  AddWords(state.regs, sizeof state.regs, process.registers);
  AddWords(state.__reserved, kVectorRecordBytes, process.registers);
#else
  AddWords(state.gregs, sizeof state.gregs, process.registers);
#endif
#if defined(__x86_64__)
  if (state.fpregs != nullptr) AddWords(state.fpregs->_xmm, sizeof state.fpregs->_xmm, process.registers);
#endif
  const CallerFrame place = InterruptedFrame(state);
  process.threads.push_back({place.return_address, place.sp - kRedZoneBytes, OwnThreadPointer()});
}

}  // namespace

void AddCallingThread(const CallingThread& thread, ProcessState& process) {
  if (thread.interrupted != nullptr) return AddInterruptedThread(thread.interrupted->uc_mcontext, process);
  const CallerFrame& caller = thread.caller;
  Search search{WithoutSignature(caller.return_address), FramesOfExit(caller), process};
  _Unwind_Backtrace(VisitFrame, &search);
  process.threads.push_back({search.return_address, caller.sp, OwnThreadPointer()});
}

}  // namespace mdtool
