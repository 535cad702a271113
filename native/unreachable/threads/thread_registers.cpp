#include "unreachable/threads/thread_registers.h"

#include <elf.h>
#include <sys/ptrace.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <sys/user.h>

#include <algorithm>
#include <cerrno>

#include "unwind/signal_context.h"

namespace mdtool {
namespace {

// The size that was read, or 0 where the processor has no such set.
size_t ReadRegisterSet(pid_t tid, long set, void* buffer, size_t capacity) {
  iovec vector{buffer, capacity};
  return ptrace(PTRACE_GETREGSET, tid, set, &vector) == 0 ? vector.iov_len : 0;
}

bool ReadGeneralRegisters(pid_t tid, user_regs_struct& registers) {
  return ReadRegisterSet(tid, NT_PRSTATUS, &registers, sizeof registers) == sizeof registers;
}

#if !defined(__aarch64__)
// The call from which a stopped thread is about to return.
struct SystemCall {
  long number;  // -1 if there is none.
  long result;
  uintptr_t third_argument;
  uintptr_t fourth_argument;
  uintptr_t fifth_argument;
};
#endif

#if defined(__x86_64__)
constexpr size_t kResultOffset = offsetof(user_regs_struct, rax);

SystemCall CallOf(const user_regs_struct& registers) {
  return {static_cast<long>(registers.orig_rax), static_cast<long>(registers.rax), registers.rdx, registers.r10,
          registers.r8};
}

constexpr long kRegisterSets[] = {NT_PRSTATUS, NT_PRFPREG, NT_X86_XSTATE};

ThreadPosition PositionOf(pid_t /*tid*/, const user_regs_struct& registers) {
  return {registers.rip, registers.rsp - kRedZoneBytes, registers.fs_base};
}
#elif defined(__i386__)
constexpr size_t kResultOffset = offsetof(user_regs_struct, eax);

SystemCall CallOf(const user_regs_struct& registers) {
  return {registers.orig_eax, registers.eax, static_cast<uintptr_t>(registers.edx),
          static_cast<uintptr_t>(registers.esi), static_cast<uintptr_t>(registers.edi)};
}

constexpr long kRegisterSets[] = {NT_PRSTATUS, NT_PRXFPREG, NT_X86_XSTATE};

ThreadPosition PositionOf(pid_t tid, const user_regs_struct& registers) {
  uintptr_t segment[4] = {};  // A struct user_desc, whose second field is the base.
  ptrace(PTRACE_GET_THREAD_AREA, tid, registers.xgs >> 3, segment);
  return {static_cast<uintptr_t>(registers.eip), static_cast<uintptr_t>(registers.esp), segment[1]};
}
#else
// The kernel has forgotten the call by the time of the stop, but its number is still in x8, just after an `svc`.
long CallNumberOf(pid_t tid, const user_regs_struct& registers) {
  constexpr uint32_t kSvc = 0xd4000001;
  const auto last_instruction = static_cast<uint32_t>(ptrace(PTRACE_PEEKTEXT, tid, registers.pc - 4, nullptr));
  return last_instruction == kSvc ? static_cast<long>(registers.regs[8]) : -1;
}

constexpr long kRegisterSets[] = {NT_PRSTATUS, NT_PRFPREG, NT_ARM_SVE};

ThreadPosition PositionOf(pid_t tid, const user_regs_struct& registers) {
  uintptr_t thread_pointer = 0;
  ReadRegisterSet(tid, NT_ARM_TLS, &thread_pointer, sizeof thread_pointer);
  return {registers.pc, registers.sp, thread_pointer};
}
#endif

bool ChangesMappings(long call) {
#if defined(SYS_mmap2)
  if (call == SYS_mmap2) return true;
#endif
  return call == SYS_mmap || call == SYS_munmap || call == SYS_mremap || call == SYS_brk || call == SYS_mprotect ||
         call == SYS_madvise;
}

#if !defined(__aarch64__)
long CallNumberOf(pid_t /*tid*/, const user_regs_struct& registers) { return CallOf(registers).number; }

// Repeating a wait that has a timeout would start its time anew.
bool WaitsForEver(const SystemCall& call) {
  constexpr long kIoUringEnter = 426, kEpollPwait2 = 441;
  constexpr uintptr_t kIoUringHasTimeout = 8;
  switch (call.number) {
    case SYS_epoll_wait:
    case SYS_epoll_pwait:
      return static_cast<int>(call.fourth_argument) < 0;
    case SYS_rt_sigtimedwait:
#if defined(SYS_rt_sigtimedwait_time64)
    case SYS_rt_sigtimedwait_time64:
#endif
      return call.third_argument == 0;
#if defined(SYS_semop)
    case SYS_semop:
      return true;
    case SYS_semtimedop:
#endif
    case kEpollPwait2:
      return call.fourth_argument == 0;
    case SYS_io_getevents:
      return call.fifth_argument == 0;
    case kIoUringEnter:
      return (call.fourth_argument & kIoUringHasTimeout) == 0;
    default:
      return false;
  }
}
#endif

}  // namespace

bool IsBusyIn(pid_t tid, const AddressRange* code, size_t count) {
  user_regs_struct general{};
  if (!ReadGeneralRegisters(tid, general)) return false;
  const uintptr_t pc = PositionOf(tid, general).pc;
  return ChangesMappings(CallNumberOf(tid, general)) ||
         std::any_of(code, code + count, [&](const AddressRange& range) { return range.Contains(pc); });
}

void RestartInterruptedWait([[maybe_unused]] pid_t tid) {
#if !defined(__aarch64__)
  constexpr long kRestartUnlessHandled = -514;  // The kernel's ERESTARTNOHAND.
  user_regs_struct general{};
  if (ReadGeneralRegisters(tid, general) && CallOf(general).result == -EINTR && WaitsForEver(CallOf(general))) {
    ptrace(PTRACE_POKEUSER, tid, kResultOffset, kRestartUnlessHandled);
  }
#endif
}

bool AddStoppedThread(pid_t tid, ProcessState& process) {
  const size_t first_register = process.registers.size();
  user_regs_struct general{};
  if (!ReadGeneralRegisters(tid, general)) return false;
  ThreadPosition position = PositionOf(tid, general);
  position.tid = tid;
  position.first_register = first_register;
  process.threads.push_back(position);

  constexpr size_t kMaxSetBytes = 16 << 10;
  PrivateVector<uintptr_t>& words = process.registers;
  for (const long set : kRegisterSets) {
    const size_t start = words.size();
    if (!words.resize(start + kMaxSetBytes / sizeof(uintptr_t))) return false;
    words.resize(start + ReadRegisterSet(tid, set, &words[start], kMaxSetBytes) / sizeof(uintptr_t));
  }
  return !process.threads.failed();
}

}  // namespace mdtool
