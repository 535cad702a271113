// The kernel raises no signal at a guard page: it fails the call, or cuts it short. That would hide the bug and change
// the program, so the calls that hand it a pointer are looked at first. Where all is well they end in a tail call.

// Its inline forms of these functions would clash with the ones below.
#undef _FORTIFY_SOURCE

#include "shim/guard_pages/system_calls.h"

#include <unistd.h>

#include <cerrno>
#include <climits>

#include "base/export.h"
#include "base/exported_functions.h"
#include "base/hidden_child.h"
#include "base/private_memory.h"
#include "base/process_kind.h"
#include "base/scoped_errno.h"
#include "base/stale_words.h"
#include "shim/entry/next_libc.h"
#include "shim/guard_pages/faults.h"
#include "shim/guard_pages/guarded_blocks.h"

namespace mdtool {
namespace {

constexpr uintptr_t kLeastPageBytes = 4096;

// The first byte of the buffer that lies on a page that the shim has closed, or 0.
uintptr_t FirstClosedByte(iovec buffer) {
  const auto start = reinterpret_cast<uintptr_t>(buffer.iov_base);
  const Slot* slot = SlotAround(start);
  if (slot == nullptr || buffer.iov_len == 0) return 0;
  if (slot->is_freed || !slot->pages.Contains(start)) return start;
  return buffer.iov_len > slot->pages.end - start ? slot->pages.end : 0;
}

// The kernel answers a wild pointer with EFAULT, so the shim must not crash on it. A guard page is for it to report.
bool MayRead(const void* start, size_t bytes) {
  const auto address = reinterpret_cast<uintptr_t>(start);
  const uintptr_t own_page = AlignDown(reinterpret_cast<uintptr_t>(__builtin_frame_address(0)), kLeastPageBytes);
  for (uintptr_t page = AlignDown(address, kLeastPageBytes); page < address + bytes; page += kLeastPageBytes) {
    if (page != own_page && SpanAround(page) == nullptr && owner_kind != ProcessKind::kSandboxed && !IsReadable(page))
      return false;
  }
  return address != 0 && address + bytes >= address;
}

__attribute__((noinline)) bool AreOpen(const iovec* buffers, size_t count) {
  if (FirstSpan() == nullptr || count > IOV_MAX || !MayRead(buffers, count * sizeof *buffers)) return true;
  return std::all_of(buffers, buffers + count, [](const iovec& each) { return FirstClosedByte(each) == 0; });
}

bool AreOpen(const msghdr* message) {
  return FirstSpan() == nullptr || !MayRead(message, sizeof *message) || AreOpen(message->msg_iov, message->msg_iovlen);
}

void OpenWithinSlot(const iovec& buffer, bool is_write) {
  const ScopedErrnoRestore errno_restore;
  const ScopedBlockedSignals blocked;
  const uintptr_t first = FirstClosedByte(buffer);
  if (first == 0) return;
  const Slot& slot = *SlotAround(first);
  const auto start = reinterpret_cast<uintptr_t>(buffer.iov_base);
  const uintptr_t end = start + std::min<size_t>(buffer.iov_len, slot.range.end - start);
  for (uintptr_t page = AlignDown(first, getpagesize()); page < end;) {
    const bool is_in_block = slot.pages.Contains(page);
    if (!is_in_block || slot.is_freed) OpenAfterFault(page, is_write);
    page = is_in_block ? slot.pages.end : page + getpagesize();
  }
}

// A program may offer more room than it has, knowing that less will come. So only the bytes that have moved count.
void ReportMoved(const iovec* buffers, int count, size_t moved_bytes, bool is_write, const CallerFrame& caller) {
  for (const iovec* buffer = buffers; buffer != buffers + count; ++buffer) {
    const size_t bytes = std::min(buffer->iov_len, moved_bytes);
    if (const uintptr_t address = FirstClosedByte({buffer->iov_base, bytes})) {
      return ReportAccessByKernel(address, is_write, caller);
    }
    moved_bytes -= bytes;
  }
}

// The call's result counts items of `item_bytes`.
template <typename Call>
__attribute__((noinline, cold)) ssize_t CallWithPagesOpen(const iovec* buffers, int count, size_t item_bytes,
                                                          bool is_write, const CallerFrame& caller, Call call) {
  std::for_each_n(buffers, count, [&](const iovec& buffer) { OpenWithinSlot(buffer, is_write); });
  const ssize_t result = call();
  const size_t moved_bytes = result >= 0 ? result * item_bytes : errno == EFAULT ? SIZE_MAX : 0;
  ReportMoved(buffers, count, moved_bytes, is_write, caller);
  return result;
}

template <typename Call>
__attribute__((noinline, cold)) ssize_t CallWithPagesOpen(iovec buffer, size_t item_bytes, bool is_write,
                                                          CallerFrame caller, Call call) {
  return CallWithPagesOpen(&buffer, 1, item_bytes, is_write, caller, call);
}

constexpr bool kFills = true, kSends = false;

// For a path or a structure, whose length is not known here. So only its start is checked.
void CheckPointer(const void* pointer, bool is_write, const CallerFrame& caller) {
  const iovec start{const_cast<void*>(pointer), 1};
  if (FirstClosedByte(start) == 0) return;
  ReportMoved(&start, 1, 1, is_write, caller);
  OpenWithinSlot(start, is_write);
}

// `uses` has a letter for each argument: the kernel (r)eads or (w)rites through it, or it is the (n)umber of items at
// the one before.
[[maybe_unused]] __attribute__((noinline)) void CheckArguments(const char* uses, CallerFrame caller, long a, long b,
                                                               long c, long d, long e) {
  const long arguments[] = {a, b, c, d, e};
  for (size_t index = 0; uses[index] != '\0'; ++index) {
    const bool is_empty = uses[index + 1] == 'n' && static_cast<int>(arguments[index + 1]) == 0;
    if ((uses[index] == 'r' || uses[index] == 'w') && !is_empty) {
      CheckPointer(reinterpret_cast<void*>(arguments[index]), uses[index] == 'w', caller);
    }
  }
}

}  // namespace

void CheckWordsForKernel(char* const* words, const CallerFrame& caller) {
  if (FirstSpan() == nullptr) return;
  for (char* const* word = words;; ++word) {
    // MayRead takes a system call, so it is asked once for each page.
    const bool enters_page =
        word == words || (reinterpret_cast<uintptr_t>(word + 1) - 1) % kLeastPageBytes < sizeof *word;
    if ((enters_page && !MayRead(word, sizeof *word)) || *word == nullptr) return;
    CheckPointer(*word, kSends, caller);
  }
}

}  // namespace mdtool

using namespace mdtool;

// NOLINTBEGIN(bugprone-macro-parentheses)
#define DEFINE_TRANSFER(Result, name, is_write, item_bytes, parameters, arguments) \
  extern "C" MDTOOL_EXPORT Result name parameters {                                \
    const iovec room{const_cast<void*>(buffer), count * item_bytes};               \
    if (FirstClosedByte(room) == 0) return NextLibc().name arguments;              \
    return CallWithPagesOpen(room, item_bytes, is_write, MDTOOL_CALLER_FRAME(),    \
                             [=] { return next_libc.name arguments; });            \
  }
#define DEFINE_VECTOR_TRANSFER(name, is_write, are_open, buffers, count, parameters, arguments) \
  extern "C" MDTOOL_EXPORT ssize_t name parameters {                                            \
    if (are_open) return NextLibc().name arguments;                                             \
    return CallWithPagesOpen(buffers, count, 1, is_write, MDTOOL_CALLER_FRAME(),                \
                             [=] { return next_libc.name arguments; });                         \
  }
#define DEFINE_MESSAGE_TRANSFER(name, is_write, Message)                                                            \
  DEFINE_VECTOR_TRANSFER(name, is_write, AreOpen(message), message->msg_iov, static_cast<int>(message->msg_iovlen), \
                         (int file, Message* message, int flags), (file, message, flags))

DEFINE_TRANSFER(ssize_t, read, kFills, 1, (int file, void* buffer, size_t count), (file, buffer, count))
DEFINE_TRANSFER(ssize_t, pread, kFills, 1, (int file, void* buffer, size_t count, off_t at), (file, buffer, count, at))
DEFINE_TRANSFER(ssize_t, pread64, kFills, 1, (int file, void* buffer, size_t count, off64_t at),
                (file, buffer, count, at))
DEFINE_TRANSFER(ssize_t, recv, kFills, 1, (int file, void* buffer, size_t count, int flags),
                (file, buffer, count, flags))
DEFINE_TRANSFER(ssize_t, recvfrom, kFills, 1,
                (int file, void* buffer, size_t count, int flags, sockaddr* peer, socklen_t* length),
                (file, buffer, count, flags, peer, length))
DEFINE_TRANSFER(size_t, fread, kFills, size, (void* buffer, size_t size, size_t count, FILE* file),
                (buffer, size, count, file))
DEFINE_VECTOR_TRANSFER(readv, kFills, AreOpen(buffers, count), buffers, count,
                       (int file, const iovec* buffers, int count), (file, buffers, count))
DEFINE_MESSAGE_TRANSFER(recvmsg, kFills, msghdr)

DEFINE_TRANSFER(ssize_t, write, kSends, 1, (int file, const void* buffer, size_t count), (file, buffer, count))
DEFINE_TRANSFER(ssize_t, pwrite, kSends, 1, (int file, const void* buffer, size_t count, off_t at),
                (file, buffer, count, at))
DEFINE_TRANSFER(ssize_t, pwrite64, kSends, 1, (int file, const void* buffer, size_t count, off64_t at),
                (file, buffer, count, at))
DEFINE_TRANSFER(ssize_t, send, kSends, 1, (int file, const void* buffer, size_t count, int flags),
                (file, buffer, count, flags))
DEFINE_TRANSFER(ssize_t, sendto, kSends, 1,
                (int file, const void* buffer, size_t count, int flags, const sockaddr* peer, socklen_t length),
                (file, buffer, count, flags, peer, length))
DEFINE_TRANSFER(size_t, fwrite, kSends, size, (const void* buffer, size_t size, size_t count, FILE* file),
                (buffer, size, count, file))
DEFINE_VECTOR_TRANSFER(writev, kSends, AreOpen(buffers, count), buffers, count,
                       (int file, const iovec* buffers, int count), (file, buffers, count))
DEFINE_MESSAGE_TRANSFER(sendmsg, kSends, const msghdr)

// With 64 bits every argument is in a register, so one signature serves for all of these.
#if defined(__LP64__)
#define DEFINE_CHECKED(name, uses)                                                       \
  extern "C" MDTOOL_EXPORT long Checked_##name(long, long, long, long, long) asm(#name); \
  long Checked_##name(long a, long b, long c, long d, long e) {                          \
    static decltype(Checked_##name)* next;                                               \
    if (next == nullptr) NextDefinition(#name).AssignTo(next);                           \
    CheckArguments(uses, MDTOOL_CALLER_FRAME(), a, b, c, d, e);                          \
    WipeDeadFrames<256>();                                                               \
    return next(a, b, c, d, e);                                                          \
  }
#define DEFINE_CHECKED_AND_64(name, uses) DEFINE_CHECKED(name, uses) DEFINE_CHECKED(name##64, uses)

DEFINE_CHECKED_AND_64(open, "r")
DEFINE_CHECKED_AND_64(openat, "-r")
DEFINE_CHECKED_AND_64(creat, "r")
DEFINE_CHECKED_AND_64(fopen, "r")
DEFINE_CHECKED_AND_64(freopen, "r")
DEFINE_CHECKED_AND_64(truncate, "r")
// Before, these were not in the shared library.
#if __GLIBC_PREREQ(2, 33)
DEFINE_CHECKED_AND_64(stat, "rw")
DEFINE_CHECKED_AND_64(lstat, "rw")
DEFINE_CHECKED_AND_64(fstat, "-w")
DEFINE_CHECKED_AND_64(fstatat, "-rw")
#endif
DEFINE_CHECKED(__open_2, "r")
DEFINE_CHECKED(__open64_2, "r")
DEFINE_CHECKED(access, "r")
DEFINE_CHECKED(chdir, "r")
DEFINE_CHECKED(chmod, "r")
DEFINE_CHECKED(chown, "r")
DEFINE_CHECKED(mkdir, "r")
DEFINE_CHECKED(readlink, "rwn")
DEFINE_CHECKED(remove, "r")
DEFINE_CHECKED(rename, "rr")
DEFINE_CHECKED(rmdir, "r")
DEFINE_CHECKED(symlink, "rr")
DEFINE_CHECKED(unlink, "r")
DEFINE_CHECKED(bind, "-rn")
DEFINE_CHECKED(connect, "-rn")
DEFINE_CHECKED(setsockopt, "---rn")
DEFINE_CHECKED(poll, "wn")
DEFINE_CHECKED(epoll_wait, "-wn")
#endif
// NOLINTEND(bugprone-macro-parentheses)
