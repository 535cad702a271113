#include "unreachable/threads/thread_registers.h"

#include <elf.h>
#include <sys/ptrace.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

#include <iterator>

#include "unwind/signal_context.h"

// Waits on a futex that nobody wakes: the word at the stack pointer. It writes no memory.
extern "C" __attribute__((visibility("hidden"))) void MdtoolPark();
asm(R"(
  .pushsection .text
  .balign 16
  .globl MdtoolPark
  .hidden MdtoolPark
  .type MdtoolPark, %function
MdtoolPark:
)"
#if defined(__x86_64__)
    R"(
  mov $202, %eax
  mov %rsp, %rdi
  mov $128, %esi
  mov (%rdi), %edx
  xor %r10d, %r10d
  syscall
  jmp MdtoolPark
)"
#elif defined(__i386__)
    R"(
  mov $240, %eax
  mov %esp, %ebx
  mov $128, %ecx
  mov (%ebx), %edx
  xor %esi, %esi
  int $0x80
  jmp MdtoolPark
)"
#else
    R"(
  mov x8, 98
  mov x0, sp
  mov x1, 128
  ldr w2, [x0]
  mov x3, 0
  svc 0
  b MdtoolPark
)"
#endif
    R"(
  .size MdtoolPark, . - MdtoolPark
  .popsection
)");

namespace mdtool {
namespace {

// The size that was read, or 0 where the processor has no such set.
size_t ReadRegisterSet(pid_t tid, long set, void* buffer, size_t capacity) {
  iovec vector{buffer, capacity};
  return ptrace(PTRACE_GETREGSET, tid, set, &vector) == 0 ? vector.iov_len : 0;
}

using Registers = user_regs_struct;

#if defined(__x86_64__)
constexpr long kRegisterSets[] = {NT_PRSTATUS, NT_PRFPREG, NT_X86_XSTATE};
constexpr auto kPc = &Registers::rip, kNumber = &Registers::orig_rax, kResult = &Registers::rax;
constexpr decltype(kPc) kArguments[] = {&Registers::rdi, &Registers::rsi, &Registers::rdx,
                                        &Registers::r10, &Registers::r8,  &Registers::r9};
#elif defined(__i386__)
constexpr long kRegisterSets[] = {NT_PRSTATUS, NT_PRXFPREG, NT_X86_XSTATE};
constexpr auto kPc = &Registers::eip, kNumber = &Registers::orig_eax, kResult = &Registers::eax;
constexpr decltype(kPc) kArguments[] = {&Registers::ebx, &Registers::ecx, &Registers::edx,
                                        &Registers::esi, &Registers::edi, &Registers::ebp};
#else
constexpr long kRegisterSets[] = {NT_PRSTATUS, NT_PRFPREG, NT_ARM_SVE};
constexpr auto kPc = &Registers::pc;
#endif

uintptr_t RobustListOf(pid_t tid) {
  uintptr_t head = 0;
  size_t size = 0;
  return syscall(SYS_get_robust_list, tid, &head, &size) == 0 ? head : 0;
}

}  // namespace

bool StoppedThread::Read(pid_t tid) {
  tid_ = tid;
  return ReadRegisterSet(tid, NT_PRSTATUS, &registers_, sizeof registers_) == sizeof registers_;
}

void StoppedThread::Write(Registers registers) const {
  iovec vector{&registers, sizeof registers};
  ptrace(PTRACE_SETREGSET, tid_, long{NT_PRSTATUS}, &vector);
}

ThreadPosition StoppedThread::position() const {
#if defined(__x86_64__)
  return {registers_.rip, registers_.rsp - kRedZoneBytes, registers_.fs_base, tid_};
#elif defined(__i386__)
  uintptr_t segment[4] = {};  // A struct user_desc, whose second field is the base.
  ptrace(PTRACE_GET_THREAD_AREA, tid_, registers_.xgs >> 3, segment);
  return {static_cast<uintptr_t>(registers_.eip), static_cast<uintptr_t>(registers_.esp), segment[1], tid_};
#else
  uintptr_t thread_pointer = 0;
  ReadRegisterSet(tid_, NT_ARM_TLS, &thread_pointer, sizeof thread_pointer);
  return {registers_.pc, registers_.sp, thread_pointer, tid_};
#endif
}

#if defined(__aarch64__)
// The kernel has forgotten the call by the time of the stop, but its number is still in x8. The thread stands after
// the `svc`, or on it if the call is to be resumed.
SystemCall StoppedThread::call() const {
  constexpr uint32_t kSvc = 0xd4000001;
  const auto code = static_cast<uint64_t>(ptrace(PTRACE_PEEKTEXT, tid_, registers_.pc - 4, nullptr));
  const bool is_in_call = static_cast<uint32_t>(code) == kSvc || code >> 32 == kSvc;
  return {is_in_call ? static_cast<long>(registers_.regs[8]) : -1, {}};
}

long StoppedThread::result() const { return static_cast<long>(registers_.regs[0]); }
void StoppedThread::ReturnWith(long /*result*/) const {}
void StoppedThread::CallAgain(const SystemCall& /*call*/) const {}
#else
SystemCall StoppedThread::call() const {
  SystemCall call{static_cast<long>(registers_.*kNumber), {}};
  for (size_t index = 0; index < std::size(kArguments); ++index) call.arguments[index] = registers_.*kArguments[index];
  return call;
}

long StoppedThread::result() const { return static_cast<long>(registers_.*kResult); }

void StoppedThread::ReturnWith(long result) const {
  Registers registers = registers_;
  registers.*kResult = result;
  Write(registers);
}

void StoppedThread::CallAgain(const SystemCall& call) const {
  constexpr int kCallInstructionBytes = 2;
  Registers registers = registers_;
  registers.*kPc -= kCallInstructionBytes;
  registers.*kResult = call.number;
  for (size_t index = 0; index < std::size(kArguments); ++index) registers.*kArguments[index] = call.arguments[index];
  Write(registers);
}
#endif

void StoppedThread::Park() const {
  const uint64_t all_signals = UINT64_MAX;
  ptrace(PTRACE_SETSIGMASK, tid_, sizeof all_signals, &all_signals);
  Registers registers = registers_;
  registers.*kPc = reinterpret_cast<uintptr_t>(MdtoolPark);
#if !defined(__aarch64__)
  // Or the kernel would step back, to resume the call.
  registers.*kNumber = -1;
#endif
  Write(registers);
}

bool StoppedThread::AddTo(ProcessState& process) const {
  ThreadPosition thread = position();
  thread.first_register = process.registers.size();
  process.threads.push_back(thread);

  constexpr size_t kMaxSetBytes = 16 << 10;
  PrivateVector<uintptr_t>& words = process.registers;
  for (const long set : kRegisterSets) {
    const size_t start = words.size();
    if (!words.resize(start + kMaxSetBytes / sizeof(uintptr_t))) return false;
    words.resize(start + ReadRegisterSet(tid_, set, &words[start], kMaxSetBytes) / sizeof(uintptr_t));
  }
  return !process.threads.failed();
}

uintptr_t OwnThreadPointer() {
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

// glibc tells the kernel of a list in each thread's descriptor, at a fixed distance from its thread pointer.
uintptr_t ThreadPointerOf(pid_t tid, pid_t model) {
  const uintptr_t list = RobustListOf(tid), own_list = RobustListOf(model);
  return list == 0 || own_list == 0 ? 0 : list + (OwnThreadPointer() - own_list);
}

}  // namespace mdtool
