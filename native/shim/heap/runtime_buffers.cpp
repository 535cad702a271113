#include "shim/heap/runtime_buffers.h"

#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>

#include <algorithm>
#include <cstring>

#include "base/exported_functions.h"
#include "base/fact.h"
#include "base/hidden_child.h"
#include "shim/entry/shim.h"
#include "shim/heap/heap_pause.h"
#include "shim/heap/streams.h"

// glibc exports this, but no header declares it.
extern "C" void __libc_freeres();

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

// The copy must write nothing, move no file's offset, open nothing and leave no core.
void Isolate() {
  IsolateCopy();
  const rlimit none{0, 0};
  setrlimit(RLIMIT_NOFILE, &none);
  prctl(PR_SET_DUMPABLE, 0);
}

// __libc_freeres misses the texts that this thread made for unknown errors and signals. Making another frees the last.
void ReleaseMessageTexts() {
  (void)strerror(-1);
  // Before 2.32 a thread has one buffer for these, which is kept.
  NoteFree(reinterpret_cast<uintptr_t>(strsignal(-1)));
}

void RunCopy(const PrivateVector<Function>& releasers, const PrivateVector<LiveBlock>& blocks, bool* flags) {
  Isolate();
  watched_blocks = &blocks;
  freed_flags = flags;
  SetFreeObserver(NoteFree);
  UnlockStreams();
  PurgeStreams();
  ReleaseMessageTexts();
  for (const Function release : releasers) release();
  __libc_freeres();
  flags[blocks.size()] = true;
}

// Marks the blocks that the runtime frees. What a copy marked before it failed still holds.
bool MarkRuntimeBuffers(const PrivateVector<Function>& releasers, PrivateVector<LiveBlock>& blocks) {
  const SharedFlags flags(blocks.size() + 1);
  auto run_copy = [&] { RunCopy(releasers, blocks, flags.data()); };
  HiddenChild copy;
  if (flags.data() == nullptr || !copy.Start(0, run_copy)) return false;
  copy.Wait(Deadline(kTimeLimitSeconds));
  for (size_t index = 0; index < blocks.size(); ++index) blocks[index].is_runtime_owned |= flags.data()[index];
  return flags.data()[blocks.size()];
}

bool IsAnothers(const LiveBlock& block) { return block.is_runtime_owned || block.is_inherited; }

}  // namespace

ListFailure CollectProgramBlocks(PrivateVector<LiveBlock>& blocks) {
  PrivateVector<Function> releasers;
  FindExportedFunctions("_ZN9__gnu_cxx9__freeresEv", releasers);
  bool is_exact = true;
  {
    const ScopedHeapPause pause;
    if (const ListFailure failure = CollectLiveBlocks(blocks)) return failure;
    if (!std::all_of(blocks.begin(), blocks.end(), IsAnothers)) is_exact = MarkRuntimeBuffers(releasers, blocks);
  }
  if (!is_exact) Fact("note").Text("text", "Unable to tell libc's own buffers apart: some may be listed as leaks.");
  blocks.resize(std::remove_if(blocks.begin(), blocks.end(), IsAnothers) - blocks.begin());
  return nullptr;
}

}  // namespace mdtool
