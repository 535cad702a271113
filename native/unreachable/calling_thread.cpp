#include "unreachable/calling_thread.h"

#include <unwind.h>

#include "unwind/architecture.h"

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

}  // namespace

void AddCallingThread(const CallerFrame& caller, ProcessState& process) {
  Search search{WithoutSignature(caller.return_address), process.registers};
  _Unwind_Backtrace(TakeRegistersAtCaller, &search);
  process.threads.push_back({search.return_address, caller.sp, ThreadPointer()});
}

}  // namespace mdtool
