#include "unreachable/threads/calling_thread.h"

#include <unwind.h>

#include "unwind/architecture.h"
#include "unwind/signal_context.h"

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

uintptr_t ThreadPointer() {
  uintptr_t pointer = 0;
#if defined(__x86_64__)
  asm("mov %%fs:0, %0" : "=r"(pointer));
#elif defined(__i386__)
  asm("mov %%gs:0, %0" : "=r"(pointer));
#else
  asm("mrs %0, tpidr_el0" : "=r"(pointer));
#endif
  return pointer;
}

struct Search {
  uintptr_t return_address;
  PrivateVector<uintptr_t>& registers;
};

_Unwind_Reason_Code TakeRegistersAtCaller(_Unwind_Context* context, void* data) {
  auto& search = *static_cast<Search*>(data);
  if (WithoutSignature(_Unwind_GetIP(context)) != search.return_address) return _URC_NO_REASON;
  for (const int number : kPreservedRegisters) search.registers.push_back(_Unwind_GetGR(context, number));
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
  process.threads.push_back({place.return_address, place.sp - kRedZoneBytes, ThreadPointer()});
}

}  // namespace

void AddCallingThread(const CallingThread& thread, ProcessState& process) {
  if (thread.interrupted != nullptr) return AddInterruptedThread(thread.interrupted->uc_mcontext, process);
  const CallerFrame& caller = thread.caller;
  Search search{WithoutSignature(caller.return_address), process.registers};
  _Unwind_Backtrace(TakeRegistersAtCaller, &search);
  process.threads.push_back({search.return_address, caller.sp, ThreadPointer()});
}

}  // namespace mdtool
