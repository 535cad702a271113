#include "unwind/routes.h"

#include <new>

#include "base/scoped_errno.h"
#include "unwind/stack_depot.h"
#include "unwind/walk.h"

namespace mdtool {

// Followed by its steps. It counts from the caller's sp, so it serves any thread, and it never changes.
struct Route {
  struct Step {
    uintptr_t value;
    uint32_t offset;
    int32_t sp_mask;  // All ones for a frame pointer, whose value counts from the sp too.
  };

  StackId id;
  uint16_t depth;
  uint16_t step_count;
  bool is_cut_short;
  bool has_fp_steps;
  uintptr_t return_address;
  uintptr_t fp_offset;  // 0 if the caller's fp does not matter.

  const Step* begin() const { return reinterpret_cast<const Step*>(this + 1); }
  const Step* end() const { return begin() + step_count; }
};

// Where a route is looked for. If that leaves the stack at some word, the word leads on to another junction.
struct Junction {
  std::atomic<const Route*> route;
  std::atomic<StackId> last_walk;
  std::atomic<uint8_t> misses;
};

namespace {

constexpr int kJunctionBits = 12;
constexpr int kMostJunctions = 4;
// A place whose stack keeps changing is tried only each time that its count comes round.
constexpr uint8_t kMostMisses = 32;

Junction junctions[1 << kJunctionBits];

Junction& JunctionFor(uint64_t key) { return junctions[key >> (64 - kJunctionBits)]; }

// In the order of the walk, so that no word is read that a walk would not read.
template <bool kHasFpSteps>
bool StepsHold(const Route& route, uintptr_t sp, uintptr_t& other_word) {
#pragma GCC unroll 4
  for (const Route::Step& step : route) {
    other_word = *reinterpret_cast<const uintptr_t*>(sp + step.offset);
    if (other_word != step.value + (kHasFpSteps ? sp & intptr_t{step.sp_mask} : 0)) return false;
  }
  return true;
}

bool Holds(const Route& route, const CallerFrame& caller, uintptr_t& other_word) {
  other_word = caller.fp;
  if (route.fp_offset != 0 && caller.fp - caller.sp != route.fp_offset) return false;
  return route.has_fp_steps ? StepsHold<true>(route, caller.sp, other_word)
                            : StepsHold<false>(route, caller.sp, other_word);
}

const Route* MakeRoute(StackId id, const CallerFrame& caller, size_t max_frames) {
  const ScopedErrnoRestore keep_errno;
  const size_t depth = StackOf(id).depth;
  void* memory = AllocateForever(sizeof(Route) + 2 * depth * sizeof(Route::Step));
  if (memory == nullptr) return nullptr;
  auto* route =
      new (memory) Route{id, static_cast<uint16_t>(depth), 0, depth == max_frames, false, caller.return_address, 0};
  auto add = [&](const uintptr_t* word, bool is_fp) {
    if (word == &caller.fp) return void(route->fp_offset = caller.fp - caller.sp);
    const auto offset = static_cast<uint32_t>(reinterpret_cast<uintptr_t>(word) - caller.sp);
    *const_cast<Route::Step*>(route->end()) = {*word - (is_fp ? caller.sp : 0), offset, is_fp ? -1 : 0};
    ++route->step_count;
    route->has_fp_steps |= is_fp;
  };
  const auto call = [](const uintptr_t* word, bool is_fp, void* erased) {
    (*static_cast<decltype(add)*>(erased))(word, is_fp);
  };
  ListWordsOfWalk(caller, max_frames, call, &add);
  return route;
}

}  // namespace

StackId RouteSearch::Find() {
  uint64_t key = Scramble(caller_.return_address ^ caller_.sp << 12);
  std::atomic<uint8_t>& misses = JunctionFor(key).misses;
  const uint8_t missed = misses.load(std::memory_order_relaxed);
  for (int junction = 0; junction < kMostJunctions && missed <= kMostMisses; ++junction) {
    last_junction_ = &JunctionFor(key);
    const Route* route = last_junction_->route.load(std::memory_order_acquire);
    if (route == nullptr || route->return_address != caller_.return_address) break;
    if (route->is_cut_short ? route->depth != max_frames_ : route->depth > max_frames_) break;
    uintptr_t other_word = 0;
    if (Holds(*route, caller_, other_word)) {
      if (missed != 0) misses.store(missed - 1, std::memory_order_relaxed);
      return route->id;
    }
    key = Scramble(key ^ other_word);
  }
  misses.store(missed == UINT8_MAX ? kMostMisses - 8 : missed + 1, std::memory_order_relaxed);
  return kNoStack;
}

void RouteSearch::LearnAtJunction(StackId id) const {
  // Most stacks are seen once, and are not worth a route.
  if (id == kNoStack || last_junction_->last_walk.load(std::memory_order_relaxed) != id) {
    return last_junction_->last_walk.store(id, std::memory_order_relaxed);
  }
  std::atomic<const Route*>& route = StoredRoute(id);
  if (route == nullptr) route = MakeRoute(id, caller_, max_frames_);
  last_junction_->route.store(route, std::memory_order_release);
}

void ForgetRoutes() {
  for (Junction& junction : junctions) {
    if (junction.route.load(std::memory_order_relaxed) != nullptr) junction.route = nullptr;
  }
}

}  // namespace mdtool
