#include "scanner/memory_copy.h"

#include <pthread.h>
#include <sched.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <cerrno>
#include <csignal>

#include "base/align.h"
#include "scanner/page_finder.h"

namespace mdtool {
namespace {

constexpr size_t kHugePageBytes = 2 << 20;

void* PointerTo(uintptr_t address) { return reinterpret_cast<void*>(address); }

// Shared memory counts if it has no name in the file system.
bool IsWorthCopying(const Mapping& mapping) {
  if (mapping.IsDevice()) return false;
  return !mapping.is_shared || mapping.NameStartsWith("[anon") || strstr(mapping.name, " (deleted)") != nullptr;
}

// The pages of such a mapping that were never written are zero. In the others they stay closed, to be fetched.
bool IsPlainMemory(const Mapping& mapping) {
  return mapping.is_readable && (mapping.is_shared ? IsWorthCopying(mapping) : !mapping.has_file);
}

bool Open(AddressRange range, const Mapping& mapping) {
  const int execute = mapping.is_executable && mapping.has_file ? PROT_EXEC : 0;
  return mprotect(PointerTo(range.begin), range.size(), PROT_READ | PROT_WRITE | execute) == 0;
}

bool FailToMap(Failure& failure) {
  return failure.Set("The copy could not be mapped (%s). Check `ulimit -v`, vm.overcommit_memory and vm.max_map_count.",
                     strerror(errno));
}

// How many more bytes this process can use before the machine, or its control group, runs short.
uint64_t AvailableBytes() {
  uint64_t available = NumberAfter(TextOfFile("/proc/meminfo"), "MemAvailable:") << 10;
  const std::string groups = "\n" + TextOfFile("/proc/self/cgroup");
  const size_t line = groups.find("\n0::/");
  if (line == std::string::npos) return available;
  const size_t start = groups.find('/', line);
  for (std::string group = groups.substr(start, groups.find('\n', start) - start);; group.resize(group.rfind('/'))) {
    const std::string files = "/sys/fs/cgroup" + group + "/memory.";
    if (const uint64_t limit = NumberAfter(TextOfFile(files + "max"), "")) {
      const uint64_t room = limit + NumberAfter(TextOfFile(files + "stat"), "\ninactive_file ");
      available = std::min(available, room - std::min(room, NumberAfter(TextOfFile(files + "current"), "")));
    }
    if (group.empty()) return available;
  }
}

// Calls `work(item)` for each item, on as many processors as memory can keep busy.
template <typename Item, typename Work>
void InParallel(const std::vector<Item>& items, Work work) {
  constexpr int kMaxThreads = 8;
  constexpr size_t kStackBytes = 256 << 10;
  std::atomic<size_t> next{0};
  auto drain = [&] {
    for (size_t index = next++; index < items.size(); index = next++) work(items[index]);
  };
  const auto run = [](void* erased) -> void* {
    (*static_cast<decltype(drain)*>(erased))();
    return nullptr;
  };

  cpu_set_t others{};
  sched_getaffinity(0, sizeof others, &others);
  const int wanted = std::min(CPU_COUNT(&others), kMaxThreads) - 1;
  // Left to itself, a new thread can wait for milliseconds behind the one that made it.
  // sched_getcpu would answer for the thread whose thread-local storage a clone has borrowed.
  unsigned own_processor = 0;
  syscall(SYS_getcpu, &own_processor, nullptr, nullptr);
  CPU_CLR(own_processor, &others);
  pthread_attr_t attributes;
  pthread_attr_init(&attributes);
  pthread_attr_setstacksize(&attributes, kStackBytes);
  pthread_attr_setaffinity_np(&attributes, sizeof others, &others);
  pthread_t helpers[kMaxThreads];
  int count = 0;
  while (count < wanted && pthread_create(&helpers[count], &attributes, run, &drain) == 0) ++count;
  pthread_attr_destroy(&attributes);
  drain();
  while (count > 0) pthread_join(helpers[--count], nullptr);
}

// Cut at the borders of huge pages, so that threads can share the work.
std::vector<AddressRange> PiecesOf(const std::vector<AddressRange>& runs) {
  std::vector<AddressRange> pieces;
  for (const AddressRange& run : runs) {
    for (uintptr_t begin = run.begin; begin < run.end; begin = pieces.back().end) {
      pieces.push_back({begin, std::min(run.end, AlignUp(begin + 1, kHugePageBytes))});
    }
  }
  return pieces;
}

void FaultIn(const AddressRange& piece) {
  constexpr int kPopulateWrite = 23;  // Linux 5.14.
  if (madvise(PointerTo(piece.begin), piece.size(), kPopulateWrite) == 0) return;
  for (uintptr_t page = piece.begin; page < piece.end; page += getpagesize()) {
    *static_cast<volatile char*>(PointerTo(page)) = 0;
  }
}

const Target* fetched_target;
const Mappings* fetched_mappings;
struct sigaction earlier_action;

void FetchPage(int signal_number, siginfo_t* info, void* context) {
  const size_t page_bytes = getpagesize();
  const uintptr_t page = AlignDown(reinterpret_cast<uintptr_t>(info->si_addr), page_bytes);
  const Mapping* mapping = fetched_mappings->Find(page);
  static uintptr_t last_page;
  const bool is_repeat = page == last_page;
  last_page = page;
  if (!is_repeat && mapping != nullptr && mapping->has_file && !mapping->IsDevice() &&
      Open({page, page + page_bytes}, *mapping) && fetched_target->Read(page, PointerTo(page), page_bytes)) {
    auto* code = static_cast<char*>(PointerTo(page));
    return __builtin___clear_cache(code, code + page_bytes);
  }
  // Borrowed code that has gone astray would fault for ever on a page that is only made readable.
  if (mapping == nullptr || mapping->has_file || IsPlainMemory(*mapping)) {
    signal(signal_number, SIG_DFL);
  } else {
    earlier_action.sa_sigaction(signal_number, info, context);
  }
}

}  // namespace

// Takes those parts of the range that are not ours yet.
bool MemoryCopy::Reserve(AddressRange range, Failure& failure) {
  constexpr int kFixedNoReplace = 0x100000;  // Before Linux 4.17 the address is only a hint.
  while (range.begin < range.end) {
    const auto next = reserved_.upper_bound(range.begin);
    if (next != reserved_.end() && next->second <= range.begin) {
      range.begin = next->first;
      continue;
    }
    const AddressRange gap{range.begin, next == reserved_.end() ? range.end : std::min(range.end, next->second)};
    const void* mapped = mmap(PointerTo(gap.begin), gap.size(), PROT_NONE,
                              MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | kFixedNoReplace, -1, 0);
    if (mapped == MAP_FAILED && errno != EEXIST) return FailToMap(failure);
    if (mapped != PointerTo(gap.begin)) {
      has_collided_ = true;
      return failure.Set(
          "Process %d leaves no room for the scanner among its addresses. Raise `ulimit -Hs`, which lets the scanner "
          "move, or start the program with `mdtool run`.",
          target_.pid());
    }
    madvise(PointerTo(gap.begin), gap.size(), MADV_NOHUGEPAGE);
    reserved_[gap.end] = gap.begin;
  }
  return true;
}

bool MemoryCopy::Mirror(const Mappings& mappings, std::vector<AddressRange>& written, Failure& failure) {
  for (const Mapping& mapping : mappings) {
    if (!mapping.IsKernels() && !Reserve(mapping.range, failure)) return false;
  }
  PageFinder pages(target_);
  for (const Mapping& mapping : mappings) {
    if (mapping.IsKernels() || !IsWorthCopying(mapping)) continue;
    const size_t first = written.size();
    if (!pages.AddWritten(mapping, written)) {
      return failure.Set(
          "/proc/%d/pagemap cannot be read. The process may have ended; if not, start it with `mdtool run`.",
          target_.pid());
    }
    if (IsPlainMemory(mapping)) {
      if (!Open(mapping.range, mapping)) return FailToMap(failure);
      continue;
    }
    for (size_t run = first; run < written.size(); ++run) {
      if (!Open(written[run], mapping)) return FailToMap(failure);
    }
  }
  bytes_ = 0;
  for (const AddressRange& run : written) bytes_ += run.size();
  return true;
}

bool MemoryCopy::Prepare(Failure& failure) {
  Mappings mappings;
  std::vector<AddressRange> written;
  if (!target_.ReadMappings(mappings, failure) || !Mirror(mappings, written, failure)) return false;
  // The index of the blocks comes on top.
  const uint64_t needed = uint64_t{bytes_} + bytes_ / 2, available = AvailableBytes();
  if (needed > available) {
    return failure.Set(
        "A copy of process %d needs about %zu MiB of memory, and %zu MiB are available. Free some, or "
        "start it with `mdtool run`, whose scans share its pages.",
        target_.pid(), static_cast<size_t>(needed >> 20), static_cast<size_t>(available >> 20));
  }
  for (const AddressRange& run : written) {
    const AddressRange dense{AlignUp(run.begin, kHugePageBytes), AlignDown(run.end, kHugePageBytes)};
    if (dense.begin < dense.end) madvise(PointerTo(dense.begin), dense.size(), MADV_HUGEPAGE);
  }
  InParallel(PiecesOf(written), FaultIn);
  return true;
}

bool MemoryCopy::Take(const Mappings& mappings, Failure& failure) {
  written_.clear();
  if (!Mirror(mappings, written_, failure)) return false;
  const size_t page_bytes = getpagesize();
  std::atomic<size_t> skipped{0};
  InParallel(PiecesOf(written_), [&](const AddressRange& piece) {
    if (target_.Read(piece.begin, PointerTo(piece.begin), piece.size())) return;
    for (uintptr_t page = piece.begin; page < piece.end; page += page_bytes) {
      if (!target_.Read(page, PointerTo(page), page_bytes)) ++skipped;
    }
  });
  skipped_pages_ = skipped;
  // Paused threads can still be killed.
  char byte = 0;
  return (!written_.empty() && target_.Read(written_.back().begin, &byte, 1)) || target_.FailForEnd(failure);
}

void MemoryCopy::FetchFilePagesOnDemand(const Mappings& mappings) const {
  fetched_target = &target_;
  fetched_mappings = &mappings;
  struct sigaction action = {};
  action.sa_sigaction = FetchPage;
  action.sa_flags = SA_SIGINFO;
  sigaction(SIGSEGV, &action, &earlier_action);
}

}  // namespace mdtool
