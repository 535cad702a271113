#include "unreachable/thread_registers.h"

#include <elf.h>
#include <sys/ptrace.h>
#include <sys/uio.h>
#include <sys/user.h>

namespace mdtool {
namespace {

// The size that was read, or 0 where the processor has no such set.
size_t ReadRegisterSet(pid_t tid, long set, void* buffer, size_t capacity) {
  iovec vector{buffer, capacity};
  return ptrace(PTRACE_GETREGSET, tid, set, &vector) == 0 ? vector.iov_len : 0;
}

#if defined(__x86_64__)
constexpr long kRegisterSets[] = {NT_PRSTATUS, NT_PRFPREG, NT_X86_XSTATE};

ThreadPosition PositionOf(pid_t /*tid*/, const user_regs_struct& registers) {
  constexpr uintptr_t kRedZoneBytes = 128;
  return {registers.rip, registers.rsp - kRedZoneBytes, registers.fs_base};
}
#elif defined(__i386__)
constexpr long kRegisterSets[] = {NT_PRSTATUS, NT_PRXFPREG, NT_X86_XSTATE};

ThreadPosition PositionOf(pid_t tid, const user_regs_struct& registers) {
  uintptr_t segment[4] = {};  // A struct user_desc, whose second field is the base.
  ptrace(PTRACE_GET_THREAD_AREA, tid, registers.xgs >> 3, segment);
  return {static_cast<uintptr_t>(registers.eip), static_cast<uintptr_t>(registers.esp), segment[1]};
}
#else
constexpr long kRegisterSets[] = {NT_PRSTATUS, NT_PRFPREG, NT_ARM_SVE};

ThreadPosition PositionOf(pid_t tid, const user_regs_struct& registers) {
  uintptr_t thread_pointer = 0;
  ReadRegisterSet(tid, NT_ARM_TLS, &thread_pointer, sizeof thread_pointer);
  return {registers.pc, registers.sp, thread_pointer};
}
#endif

}  // namespace

bool AddStoppedThread(pid_t tid, ProcessState& process) {
  user_regs_struct general{};
  if (ReadRegisterSet(tid, NT_PRSTATUS, &general, sizeof general) != sizeof general) return false;
  process.threads.push_back(PositionOf(tid, general));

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
