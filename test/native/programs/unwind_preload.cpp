// Stands in for the shim. At every malloc it compares the unwinder with plain libgcc, frame for frame, and at exit it
// prints the counts. Stacks of blocks of kShownBytes are printed too, at exit, in both styles.
#include <fcntl.h>
#include <sys/auxv.h>
#include <unistd.h>
#include <unwind.h>

#include <algorithm>
#include <atomic>
#include <cstdio>
#include <cstdlib>

#include "base/files.h"
#include "symbols/frame_text.h"
#include "unwind/architecture.h"
#include "unwind/loaded_image.h"
#include "unwind/walk.h"

extern "C" void* __libc_malloc(size_t);
extern "C" void __libc_free(void*);

namespace mdtool {
namespace {

constexpr size_t kShownBytes = 12345;

bool is_ready;
int output;
AddressRange loader;
thread_local bool is_busy;
std::atomic<unsigned> captures, frames, differences, fallbacks, shown_count;
StackId shown[64];

struct Oracle {
  uintptr_t first_address;
  size_t depth = 0;
  uintptr_t pcs[kMaxFrames];
};

_Unwind_Reason_Code AddFrame(_Unwind_Context* context, void* data) {
  auto& oracle = *static_cast<Oracle*>(data);
  int is_exact = 0;
  const uintptr_t address = _Unwind_GetIPInfo(context, &is_exact);
  if (address != 0 && (oracle.depth > 0 || address == oracle.first_address)) {
    oracle.pcs[oracle.depth++] = is_exact ? address : address - kStepIntoCall;
  }
  return oracle.depth == kMaxFrames ? _URC_END_OF_STACK : _URC_NO_REASON;
}

void Show(StackId id) {
  const unsigned index = shown_count++;
  if (index < std::size(shown)) shown[index] = id;
}

void Compare(const CallerFrame& caller, size_t bytes) {
  const StackId id = CaptureStack(caller, kMaxFrames, Unwinder::kFast);
  const Stack stack = StackOf(id);
  Oracle oracle;
  oracle.first_address = caller.return_address;
  _Unwind_Backtrace(AddFrame, &oracle);
  const bool agrees = std::equal(stack.pcs, stack.pcs + stack.depth, oracle.pcs, oracle.pcs + oracle.depth) &&
                      CaptureStack(caller, kMaxFrames, Unwinder::kThorough) == id;
  ++captures;
  frames += stack.depth;
  differences += !agrees;
  fallbacks += WalkWithCachedRules(caller, oracle.pcs, kMaxFrames).depth == 0;
  if (!agrees || bytes == kShownBytes) Show(id);
}

__attribute__((constructor)) void Start() {
  // Some programs close standard error before they exit.
  output = fcntl(STDERR_FILENO, F_DUPFD_CLOEXEC, 100);
  InitUnwinder();
  LoadedImage image;
  if (FindLoadedImage(getauxval(AT_BASE), image)) loader = image.Extent();
  is_ready = true;
}

__attribute__((destructor)) void Report() {
  is_busy = true;
  TextBuffer text;
  for (size_t i = 0; i < std::min<size_t>(shown_count, std::size(shown)); ++i) {
    for (const Unwinder style : {Unwinder::kFast, Unwinder::kThorough}) {
      text.Printf("%s stack %u\n", style == Unwinder::kFast ? "simple" : "full", shown[i]);
      for (size_t frame = 0; frame < StackOf(shown[i]).depth; ++frame) {
        AppendFrameLine(shown[i], frame, style, text);
        text.Printf("\n");
      }
    }
  }
  text.Printf("captures=%u frames=%u differences=%u fallbacks=%u\n", captures.load(), frames.load(), differences.load(),
              fallbacks.load());
  WriteAll(output, text.data(), text.size());
}

}  // namespace
}  // namespace mdtool

extern "C" __attribute__((visibility("default"))) void* malloc(size_t bytes) noexcept {
  if (mdtool::is_ready && !mdtool::is_busy) {
    mdtool::is_busy = true;
    mdtool::Compare(MDTOOL_CALLER_FRAME(), bytes);
    mdtool::is_busy = false;
  }
  return __libc_malloc(bytes);
}

extern "C" __attribute__((visibility("default"))) void free(void* block) noexcept {
  const auto caller = reinterpret_cast<uintptr_t>(__builtin_return_address(0));
  if (mdtool::loader.Contains(caller)) mdtool::NoteModulesMayHaveChanged();
  __libc_free(block);
}
