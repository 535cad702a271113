#include "unreachable/threads/interrupted_calls.h"

#include <fcntl.h>
#include <sys/ptrace.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/sysmacros.h>
#include <sys/uio.h>
#include <termios.h>
#include <unistd.h>

#include <algorithm>
#include <utility>

#include "base/files.h"

namespace mdtool {
namespace {

// These have one number on every architecture, and older headers lack them.
constexpr long kClockNanosleep64 = 407, kPselect64 = 413, kPpoll64 = 414, kSigtimedwait64 = 421, kFutex64 = 422,
               kIoUringEnter = 426, kPidfdOpen = 434, kPidfdGetfd = 438, kEpollPwait2 = 441, kFutexWaitv = 449;

// The kernel goes on with these, for the time that was left.
constexpr long kResumedCalls[] = {
    SYS_futex,
    kFutex64,
    kFutexWaitv,
    SYS_nanosleep,
    SYS_clock_nanosleep,
    kClockNanosleep64,
    SYS_restart_syscall,
    SYS_ppoll,
    kPpoll64,
    SYS_pselect6,
    kPselect64,
    SYS_rt_sigsuspend,
    SYS_wait4,
    SYS_waitid,
    SYS_flock,
    SYS_fcntl,
    SYS_openat,
    SYS_mq_timedreceive,
    SYS_mq_timedsend,
#if !defined(__aarch64__)
    SYS_poll,
    SYS_select,
    SYS_pause,
#endif
#if defined(__i386__)
    SYS__newselect,
    SYS_waitpid,
    SYS_fcntl64,
#else
    SYS_msgrcv,          SYS_msgsnd,
#endif
};

// One of the thread's descriptors.
class Descriptor {
 public:
  Descriptor(ThreadId thread, uintptr_t number) : thread_(thread), number_(static_cast<int>(number)) {
    stat64(ThreadFile(thread, "fd/", number_).path, &status_);
  }

  bool is_socket() const { return S_ISSOCK(status_.st_mode); }
  bool is_pipe() const { return S_ISFIFO(status_.st_mode); }
  bool is_device() const { return S_ISCHR(status_.st_mode); }
  // /dev/zero, /dev/full, /dev/random and /dev/urandom fill any buffer.
  bool is_endless() const {
    const unsigned unit = minor(status_.st_rdev);
    return is_device() && major(status_.st_rdev) == 1 && (unit == 5 || (unit >= 7 && unit <= 9));
  }

  bool Blocks() const { return (NumberIn({thread_, "fdinfo/", number_}, "flags:", 8).value_or(0) & O_NONBLOCK) == 0; }

  bool IsTerminal() const {
    char name[8] = {};
    return is_device() && readlink(ThreadFile(thread_, "fd/", number_).path, name, sizeof name) > 0 &&
           (memcmp(name, "/dev/tty", sizeof name) == 0 || memcmp(name, "/dev/pts", sizeof name) == 0);
  }

  // These three assume the worst where the kernel does not share the descriptor, as before Linux 5.6.
  bool HasTimeout(int option) const {
    timeval timeout{1, 0};
    ReadOption(option, timeout);
    return timeout.tv_sec != 0 || timeout.tv_usec != 0;
  }
  bool IsStream() const {
    int type = 0;
    ReadOption(SO_TYPE, type);
    return type == SOCK_STREAM;
  }
  bool GathersInput() const {
    termios modes{};
    return tcgetattr(Share().descriptor(), &modes) != 0 ||
           ((modes.c_lflag & ICANON) == 0 && (modes.c_cc[VMIN] > 1 || modes.c_cc[VTIME] > 0));
  }

 private:
  File Share() const {
    const File process(static_cast<int>(syscall(kPidfdOpen, thread_.pid, 0)));
    return File(static_cast<int>(syscall(kPidfdGetfd, process.descriptor(), number_, 0)));
  }

  template <typename Value>
  void ReadOption(int option, Value& value) const {
    socklen_t size = sizeof value;
    getsockopt(Share().descriptor(), SOL_SOCKET, option, &value, &size);
  }

  const ThreadId thread_;
  const int number_;
  struct stat64 status_ {};
};

// Where a call that moves bytes has its buffers and flags.
struct Transfer {
  enum class Direction { kSend, kReceive };
  enum class Buffers { kOne, kVector, kMessage };
  static constexpr int kNoFlags = -1;

  long number;
  Direction direction;
  Buffers buffers;
  int flags_index;

  uintptr_t FlagsOf(const SystemCall& call) const { return flags_index == kNoFlags ? 0 : call.arguments[flags_index]; }
};

using Direction = Transfer::Direction;
using Buffers = Transfer::Buffers;

constexpr Transfer kTransfers[] = {
    {SYS_write, Direction::kSend, Buffers::kOne, Transfer::kNoFlags},
    {SYS_writev, Direction::kSend, Buffers::kVector, Transfer::kNoFlags},
    {SYS_sendto, Direction::kSend, Buffers::kOne, 3},
    {SYS_sendmsg, Direction::kSend, Buffers::kMessage, 2},
    {SYS_read, Direction::kReceive, Buffers::kOne, Transfer::kNoFlags},
    {SYS_readv, Direction::kReceive, Buffers::kVector, Transfer::kNoFlags},
    {SYS_recvfrom, Direction::kReceive, Buffers::kOne, 3},
    {SYS_recvmsg, Direction::kReceive, Buffers::kMessage, 2},
};

const Transfer* TransferOf(const SystemCall& call) {
  const auto* found = std::find_if(std::begin(kTransfers), std::end(kTransfers),
                                   [&](const Transfer& each) { return each.number == call.number; });
  return found == std::end(kTransfers) ? nullptr : found;
}

// True if only an error or a signal makes the call return before all is moved.
bool MovesAll(const Transfer& transfer, uintptr_t flags, const Descriptor& file) {
  if ((flags & (MSG_DONTWAIT | MSG_PEEK)) != 0) return false;
  if (transfer.direction == Direction::kSend)
    return (file.is_pipe() || file.is_socket() || file.IsTerminal()) && file.Blocks();
  return file.is_endless() || ((flags & MSG_WAITALL) != 0 && file.IsStream() && file.Blocks());
}

template <typename Value>
Value Peek(ThreadId thread, uintptr_t address) {
  long words[sizeof(Value) / sizeof(long)];
  for (long& word : words)
    word = ptrace(PTRACE_PEEKDATA, thread.tid, std::exchange(address, address + sizeof word), nullptr);
  Value value;
  memcpy(&value, words, sizeof value);
  return value;
}

// The part of a buffer that comes after `done_bytes`. Empty at the end.
iovec NextBuffer(ThreadId thread, const Transfer& transfer, const SystemCall& call, size_t done_bytes) {
  const auto rest_of = [&](iovec buffer) {
    return iovec{static_cast<char*>(buffer.iov_base) + done_bytes, buffer.iov_len - done_bytes};
  };
  uintptr_t address = call.arguments[1], count = call.arguments[2];
  if (transfer.buffers == Buffers::kOne) return rest_of({reinterpret_cast<void*>(address), count});
  if (transfer.buffers == Buffers::kMessage) {
    const auto message = Peek<msghdr>(thread, address);
    // Descriptors or credentials end a part by themselves.
    if (transfer.direction == Direction::kReceive && message.msg_control != nullptr) return {};
    address = reinterpret_cast<uintptr_t>(message.msg_iov);
    count = message.msg_iovlen;
  }
  for (; count > 0; --count, address += sizeof(iovec)) {
    const auto buffer = Peek<iovec>(thread, address);
    if (done_bytes < buffer.iov_len) return rest_of(buffer);
    done_bytes -= buffer.iov_len;
  }
  return {};
}

StopEffect EffectOnWait(bool has_timeout) {
  if (!kCanRepeatCalls) return StopEffect::kUnknown;
  return has_timeout ? StopEffect::kRestartsTimeout : StopEffect::kNone;
}

StopEffect EffectOnSocketWait(const Descriptor& socket, int option) {
  return socket.HasTimeout(option) ? EffectOnWait(true) : StopEffect::kNone;
}

constexpr StopEffect kOnTransfer = kCanRepeatCalls ? StopEffect::kCutsTransfer : StopEffect::kUnknown;

StopEffect EffectOnTransfer(ThreadId thread, const Transfer& transfer, const SystemCall& call) {
  if (transfer.direction == Direction::kSend || (transfer.FlagsOf(call) & MSG_WAITALL) != 0) return kOnTransfer;
  const Descriptor file(thread, call.arguments[0]);
  if (file.is_socket()) return EffectOnSocketWait(file, SO_RCVTIMEO);
  return file.IsTerminal() && file.GathersInput() ? StopEffect::kUnknown : StopEffect::kNone;
}

#if defined(__i386__)
constexpr long kSendfile = SYS_sendfile64;
#else
constexpr long kSendfile = SYS_sendfile;
#endif

}  // namespace

StopEffect EffectOfStop(ThreadId thread, const SystemCall& call) {
  constexpr uintptr_t kIoUringHasTimeout = 8;
  if (call.number < 0 || std::count(std::begin(kResumedCalls), std::end(kResumedCalls), call.number) != 0) {
    return StopEffect::kNone;
  }
  if (const Transfer* transfer = TransferOf(call)) return EffectOnTransfer(thread, *transfer, call);
  switch (call.number) {
#if !defined(__aarch64__)
    case SYS_epoll_wait:
#endif
    case SYS_epoll_pwait:
      return EffectOnWait(static_cast<int>(call.arguments[3]) >= 0);
    case SYS_rt_sigtimedwait:
    case kSigtimedwait64:
      return EffectOnWait(call.arguments[2] != 0);
#if !defined(__i386__)
    case SYS_semop:
      return EffectOnWait(false);
    case SYS_semtimedop:
#endif
    case kEpollPwait2:
      return EffectOnWait(call.arguments[3] != 0);
    case SYS_io_getevents:
      return call.arguments[1] > 1 ? StopEffect::kUnknown : EffectOnWait(call.arguments[4] != 0);
    // One that has submitted work returns its count, without having waited.
    case kIoUringEnter:
      return EffectOnWait(call.arguments[1] != 0 || (call.arguments[3] & kIoUringHasTimeout) != 0);
#if !defined(__i386__)
    case SYS_accept:
#endif
    case SYS_accept4:
      return EffectOnSocketWait({thread, call.arguments[0]}, SO_RCVTIMEO);
    case SYS_connect:
      return EffectOnSocketWait({thread, call.arguments[0]}, SO_SNDTIMEO);
    case kSendfile:
      return kOnTransfer;
    default:
      return StopEffect::kUnknown;
  }
}

std::optional<SystemCall> RestOfTransfer(ThreadId thread, const SystemCall& call, size_t done_bytes) {
  // No call moves more.
  constexpr size_t kMostBytes = 0x7ffff000;
  const auto limited = [&](size_t bytes) { return std::min(bytes, kMostBytes - std::min(done_bytes, kMostBytes)); };
  SystemCall rest = call;
  uintptr_t* bytes = nullptr;
  if (call.number == SYS_getrandom) {
    rest.arguments[0] += done_bytes;
    *(bytes = &rest.arguments[1]) -= done_bytes;
  } else if (call.number == SYS_copy_file_range) {
    // As in sendfile, the kernel has moved the offsets on.
    *(bytes = &rest.arguments[4]) -= done_bytes;
  } else if (call.number == kSendfile) {
    const Descriptor target(thread, call.arguments[0]);
    if (target.is_pipe() || !target.Blocks()) return {};
    *(bytes = &rest.arguments[3]) -= done_bytes;
  } else {
    const Transfer* transfer = TransferOf(call);
    if (transfer == nullptr) return {};
    const iovec buffer = NextBuffer(thread, *transfer, call, done_bytes);
    const uintptr_t flags = transfer->FlagsOf(call);
    if (buffer.iov_len == 0 || !MovesAll(*transfer, flags, {thread, call.arguments[0]})) return {};
    const bool has_flags = transfer->flags_index != Transfer::kNoFlags;
    const long sender = has_flags ? SYS_sendto : SYS_write, receiver = has_flags ? SYS_recvfrom : SYS_read;
    rest = {transfer->direction == Direction::kSend ? sender : receiver,
            {call.arguments[0], reinterpret_cast<uintptr_t>(buffer.iov_base), buffer.iov_len, flags, 0, 0}};
    bytes = &rest.arguments[2];
  }
  *bytes = limited(*bytes);
  if (*bytes == 0) return {};
  return rest;
}

std::optional<uint64_t> CountOfReturns(ThreadId thread, const SystemCall& call) {
  if (call.number != SYS_write && call.number != SYS_writev && call.number != kSendfile) return {};
  return NumberIn({thread, "io"}, "syscw:");
}

}  // namespace mdtool
