#include "shim/runtime_buffers.h"

#include <stdio_ext.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <csignal>
#include <cstdio>
#include <cstring>

#include "base/log.h"
#include "shim/exported_functions.h"
#include "shim/heap_pause.h"
#include "shim/shim.h"

// glibc exports these, but no header declares them.
extern "C" {
void __libc_freeres();      // NOLINT(bugprone-reserved-identifier)
void _IO_list_resetlock();  // NOLINT(bugprone-reserved-identifier)
extern FILE* _IO_list_all;  // NOLINT(bugprone-reserved-identifier)
}

namespace mdtool {
namespace {

// The copy may wait for a lock whose holder was not copied.
constexpr unsigned kTimeLimitSeconds = 2;

// What the copy tells the original: a flag for each block, and a last one for having finished.
class SharedFlags {
 public:
  explicit SharedFlags(size_t count)
      : count_(count), mapping_(mmap(nullptr, count, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0)) {}
  ~SharedFlags() {
    if (data() != nullptr) munmap(mapping_, count_);
  }
  SharedFlags(const SharedFlags&) = delete;
  SharedFlags& operator=(const SharedFlags&) = delete;

  bool* data() const { return mapping_ == MAP_FAILED ? nullptr : static_cast<bool*>(mapping_); }

 private:
  const size_t count_;
  void* const mapping_;
};

// Set only in the copy.
const PrivateVector<LiveBlock>* watched_blocks;
bool* freed_flags;

void NoteFree(uintptr_t address) {
  const LiveBlock* block = std::lower_bound(watched_blocks->begin(), watched_blocks->end(), address,
                                            [](const LiveBlock& each, uintptr_t key) { return each.address < key; });
  if (block != watched_blocks->end() && block->address == address) freed_flags[block - watched_blocks->begin()] = true;
}

void LimitTime() {
  signal(SIGALRM, SIG_DFL);
  sigset_t alarm_only;
  sigemptyset(&alarm_only);
  sigaddset(&alarm_only, SIGALRM);
  sigprocmask(SIG_UNBLOCK, &alarm_only, nullptr);
  alarm(kTimeLimitSeconds);
}

// The copy must write nothing, move no file's offset, open nothing and leave no core.
void Isolate() {
  constexpr long kCloseRange = 436;  // Linux 5.9; the same on every architecture.
  if (syscall(kCloseRange, 0U, ~0U, 0U) != 0) {
    for (long descriptor = 0, end = sysconf(_SC_OPEN_MAX); descriptor < end; ++descriptor)
      syscall(SYS_close, descriptor);
  }
  const rlimit none{0, 0};
  setrlimit(RLIMIT_NOFILE, &none);
  setrlimit(RLIMIT_CORE, &none);
  prctl(PR_SET_DUMPABLE, 0);
}

// Unlocks the streams, as fork would, and drops what they hold, since flushing can call the program's own functions.
void ResetStreams() {
  struct StreamLock {
    int lock;
    int count;
    void* owner;
  };
  _IO_list_resetlock();
  for (FILE* stream = _IO_list_all; stream != nullptr; stream = stream->_chain) {
    if (stream->_lock != nullptr) *static_cast<StreamLock*>(stream->_lock) = {};
    __fpurge(stream);
  }
}

// __libc_freeres misses the texts that this thread made for unknown errors and signals. Making another frees the last.
void ReleaseMessageTexts() {
  (void)strerror(-1);
  (void)strsignal(-1);
}

[[noreturn]] void RunCopy(const PrivateVector<Function>& releasers, const PrivateVector<LiveBlock>& blocks,
                          bool* flags) {
  LimitTime();
  Isolate();
  watched_blocks = &blocks;
  freed_flags = flags;
  SetFreeObserver(NoteFree);
  ResetStreams();
  ReleaseMessageTexts();
  for (const Function release : releasers) release();
  __libc_freeres();
  flags[blocks.size()] = true;
  for (;;) syscall(SYS_exit_group, 0);
}

// Unlike fork, this runs none of the program's handlers, and the copy is hidden from its SIGCHLD and its wait.
// The copy starts with every signal blocked.
long CopyProcess() {
  sigset_t all;
  sigset_t before;
  sigfillset(&all);
  pthread_sigmask(SIG_SETMASK, &all, &before);
  long pid = syscall(SYS_clone, 0L, 0L, 0L, 0L, 0L);
  // qemu-user insists on the signal.
  if (pid < 0 && errno == EINVAL) pid = syscall(SYS_clone, long{SIGCHLD}, 0L, 0L, 0L, 0L);
  if (pid != 0) pthread_sigmask(SIG_SETMASK, &before, nullptr);
  return pid;
}

// Marks the blocks that the runtime frees. What a copy marked before it failed still holds.
bool MarkRuntimeBuffers(const PrivateVector<Function>& releasers, PrivateVector<LiveBlock>& blocks) {
  const SharedFlags flags(blocks.size() + 1);
  const long pid = flags.data() == nullptr ? -1 : CopyProcess();
  if (pid < 0) return false;
  if (pid == 0) RunCopy(releasers, blocks, flags.data());
  while (syscall(SYS_wait4, pid, nullptr, __WALL, nullptr) < 0 && errno == EINTR) {
  }
  for (size_t index = 0; index < blocks.size(); ++index) blocks[index].is_runtime_owned |= flags.data()[index];
  return flags.data()[blocks.size()];
}

bool IsRuntimeOwned(const LiveBlock& block) { return block.is_runtime_owned; }

}  // namespace

bool CollectProgramBlocks(PrivateVector<LiveBlock>& blocks) {
  PrivateVector<Function> releasers;
  FindExportedFunctions("_ZN9__gnu_cxx9__freeresEv", releasers);
  bool is_exact = true;
  {
    const ScopedHeapPause pause;
    if (!CollectLiveBlocks(blocks)) return false;
    if (!std::all_of(blocks.begin(), blocks.end(), IsRuntimeOwned)) is_exact = MarkRuntimeBuffers(releasers, blocks);
  }
  if (!is_exact)
    LogWriter(Priority::kInfo).Line("Unable to tell libc's own buffers apart: some may be listed as leaks.");
  return blocks.resize(std::remove_if(blocks.begin(), blocks.end(), IsRuntimeOwned) - blocks.begin());
}

}  // namespace mdtool
