// usage: scan_faults FAULT      Leaks one block of 77 bytes, and prints what each scan finds while something goes
// wrong.
#include <fcntl.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <memunreachable/memunreachable.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/ptrace.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include <atomic>
#include <cassert>
#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <map>
#include <thread>

namespace {

std::atomic<bool> stopping;
std::atomic<long> steps;
std::atomic<int> worker_tid;
std::atomic<int> child_signals;
std::atomic<int> counted_signals;

// -1 for a failed scan.
long LeakedBytes() {
  android::UnreachableMemoryInfo info;
  return android::GetUnreachableMemory(info) ? static_cast<long>(info.leak_bytes) : -1;
}

void Scan() { printf("%ld ", LeakedBytes()); }

void ScanMany(int count) {
  int right = 0;
  for (int i = 0; i < count; ++i) right += LeakedBytes() == 77;
  printf("%d ", right);
}

void Work() {
  worker_tid = static_cast<int>(syscall(SYS_gettid));
  std::map<int, std::string> table;
  for (unsigned seed = 1; !stopping; ++steps) {
    table[rand_r(&seed) % 200].append(rand_r(&seed) % 100, 'x');
    table.erase(rand_r(&seed) % 200);
    if (steps % 256 == 0) usleep(100);
  }
}

// A filter that this thread and its clones have, as a sandbox would set it.
void OnSystemCall(long number, unsigned action) {
  sock_filter code[] = {
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, nr)),
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, static_cast<unsigned>(number), 0, 1),
      BPF_STMT(BPF_RET | BPF_K, action),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
  };
  const sock_fprog program{4, code};
  prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0);
  const long listener = syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER,
                                action == SECCOMP_RET_USER_NOTIF ? SECCOMP_FILTER_FLAG_NEW_LISTENER : 0, &program);
  assert(listener >= 0);
}

// The filter ends with its thread, so the scan after it must work again.
void ScanWith(long number, unsigned action) {
  std::thread([=] {
    OnSystemCall(number, action);
    Scan();
  }).join();
  Scan();
}

// Only the sweeper calls msync, and only the collector ptrace and pipe2. A notification that nobody answers is a hang.
void PtraceDenied() { ScanWith(SYS_ptrace, SECCOMP_RET_ERRNO | EPERM); }
void CloneDenied() { ScanWith(SYS_clone, SECCOMP_RET_ERRNO | EAGAIN); }
void CollectorDies() { ScanWith(SYS_pipe2, SECCOMP_RET_KILL_THREAD); }
void CollectorHangs() { ScanWith(SYS_pipe2, SECCOMP_RET_USER_NOTIF); }
void SweeperDies() { ScanWith(SYS_msync, SECCOMP_RET_KILL_PROCESS); }
void SweeperHangs() { ScanWith(SYS_msync, SECCOMP_RET_USER_NOTIF); }

void Debugger() {
  int attached[2];
  assert(pipe(attached) == 0);
  prctl(PR_SET_PTRACER, PR_SET_PTRACER_ANY);
  const auto debugger = static_cast<pid_t>(syscall(SYS_clone, 0, 0, 0, 0, 0));
  if (debugger == 0) {
    const bool is_attached = ptrace(PTRACE_SEIZE, worker_tid.load(), 0, 0) == 0;
    write(attached[1], &is_attached, 1);
    for (;;) pause();
  }
  bool is_attached = false;
  assert(read(attached[0], &is_attached, 1) == 1 && is_attached);
  Scan();
  kill(debugger, SIGKILL);
  waitpid(debugger, nullptr, __WALL);
  Scan();
}

void* kept[2];

void UnreadablePages() {
  const size_t page = getpagesize();
  for (void*& block : kept) block = aligned_alloc(page, 2 * page);
  std::thread([] { *static_cast<void**>(kept[0]) = malloc(1000); }).join();
  mprotect(kept[0], page, PROT_NONE);
  Scan();
  const int empty_file = open("empty", O_RDWR | O_CREAT, 0600);
  assert(mmap(kept[1], page, PROT_READ, MAP_FIXED | MAP_SHARED, empty_file, 0) == kept[1]);
  Scan();
}

// The only pointer to a block of 1,000 bytes lies in memory that a fork leaves out.
void ScanWithUnforked(size_t mapped_bytes, size_t written_bytes) {
  void* memory = mmap(nullptr, mapped_bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  assert(madvise(memory, mapped_bytes, MADV_DONTFORK) == 0);
  memset(memory, 1, written_bytes);
  std::thread([&] { static_cast<void**>(memory)[mapped_bytes / sizeof memory - 1] = malloc(1000); }).join();
  Scan();
  // It is still left out. This fork sends no SIGCHLD.
  if (syscall(SYS_clone, 0, 0, 0, 0, 0) == 0) syscall(SYS_exit, msync(memory, mapped_bytes, MS_ASYNC) == 0);
  int status = 0;
  assert(waitpid(-1, &status, __WALL) > 0 && status == 0);
}

void UnforkedPages() { ScanWithUnforked(1 << 30, 1 << 20); }

void UnforkedOverBudget() { ScanWithUnforked(300 << 20, 300 << 20); }

void TwoAtOnce() {
  std::thread other(ScanMany, 20);
  ScanMany(20);
  other.join();
}

// Which register memcpy leaves a leak's address in depends on glibc and the processor. Hardly anything uses this one.
void StaleRegister() {
  long word = 1;
  asm volatile("movq %0, %%xmm14" : : "r"(word) : "xmm14");
  const long bytes = LeakedBytes();
  asm volatile("movq %%xmm14, %0" : "=r"(word));
  printf("%ld %ld ", bytes, word);
}

// Threads come and go, and signals, which queue, must all arrive.
void Busy() {
  signal(SIGRTMIN + 1, [](int) { ++counted_signals; });
  std::atomic<bool> is_done{false};
  int sent = 0;
  std::thread worker(Work);
  std::thread starter([&] {
    for (; !is_done; usleep(200)) {
      std::thread([] { free(malloc(10)); }).join();
      sent += pthread_kill(worker.native_handle(), SIGRTMIN + 1) == 0;
    }
  });
  ScanMany(200);
  is_done = true;
  starter.join();
  while (counted_signals != sent) usleep(1000);
  stopping = true;
  worker.join();
}

void Finish(std::thread& worker) {
  for (const long before = steps; !stopping && steps == before;) usleep(1000);
  stopping = true;
  worker.join();
  assert(child_signals == 0 && waitpid(-1, nullptr, __WALL | WNOHANG) == -1);
  printf("unharmed");
}

}  // namespace

int main(int argc, char** argv) {
  signal(SIGCHLD, [](int) { ++child_signals; });
  std::thread([] { memset(malloc(77), 0, 77); }).join();
  // The next thread gets that one's stack, where the pointer must not linger.
  std::thread([] {
    char area[1 << 16];
    explicit_bzero(area, sizeof area);
  }).join();
  static std::thread worker(Work);
  while (steps == 0) usleep(1000);

  if (strcmp(argv[argc - 1], "MainThreadEnded") == 0) {
    std::thread([main_thread = pthread_self()] {
      pthread_join(main_thread, nullptr);
      Scan();
      Finish(worker);
      exit(0);
    }).detach();
    pthread_exit(nullptr);
  }
#define FAULT(name) \
  if (strcmp(argv[argc - 1], #name) == 0) return name(), Finish(worker), 0;
  FAULT(PtraceDenied)
  FAULT(CloneDenied)
  FAULT(CollectorDies)
  FAULT(CollectorHangs)
  FAULT(SweeperDies)
  FAULT(SweeperHangs)
  FAULT(Debugger)
  FAULT(UnreadablePages)
  FAULT(UnforkedPages)
  FAULT(UnforkedOverBudget)
  FAULT(TwoAtOnce)
  FAULT(StaleRegister)
  FAULT(Busy)
  return 2;
}
