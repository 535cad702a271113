#include "scanner/target_allocator.h"

#include "scanner/borrowed_code.h"
#include "shim/entry/shim_state.h"
#include "symbols/printable.h"
#include "unreachable/glibc/heap.h"
#include "unreachable/scudo/memory.h"

namespace mdtool {
namespace {

bool IsGlibc(const RemoteImage& image) { return image.Find("gnu_get_libc_version") != 0; }

const char* NameOfAllocator(const RemoteImage& image) {
  constexpr struct {
    const char* symbol;
    const char* name;
  } kSigns[] = {{"mallctl", "jemalloc"},          {"tc_malloc", "tcmalloc"},
                {"mi_malloc", "mimalloc"},        {"__dls3", "musl"},
                {"__scudo_print_stats", "Scudo"}, {"__sanitizer_print_stack_trace", "a sanitizer"}};
  for (const auto& sign : kSigns) {
    if (image.Find(sign.symbol) != 0) return sign.name;
  }
  return image.name().find("musl") != std::string::npos ? "musl" : "another allocator";
}

bool Refuse(const Target& target, const RemoteImage& image, Failure& failure) {
  const char* name = NameOfAllocator(image);
  const char* fix = "Start it with `mdtool run`, or with glibc's malloc, and scan it then.";
  if (strcmp(name, "musl") == 0) {
    fix = "Build it against glibc, and scan it then.";
  } else if (image.is_program()) {
    fix = "Link it without that allocator, or with -rdynamic if the allocator has malloc_iterate.";
  }
  return failure.Set("Process %d takes malloc from %s (%.160s), whose blocks cannot be listed. %s", target.pid(), name,
                     image.is_program() ? target.program() : PrintableCopy(image.name()), fix);
}

void UseOwnInterface(const RemoteImage& image, TargetAllocator& allocator) {
  allocator.interface = BorrowAllocator(image);
  // Linked into the program, its code cannot be told from the rest. A copy that proves torn is taken again.
  if (!image.is_program()) allocator.code.push_back(image.Code());
}

}  // namespace

bool TargetAllocator::IsChanging(const Target& target) const {
  if (shim_state == 0) return false;
  constexpr size_t kMaxSlots = 1 << 20;
  auto slot = target.ValueAt<uintptr_t>(shim_state + offsetof(ShimState, first_slot));
  for (size_t count = 0; slot != 0 && count < kMaxSlots; ++count) {
    if (target.ValueAt<uint8_t>(slot + offsetof(ThreadSlot, is_changing_heap)) != 0) return true;
    slot = target.ValueAt<uintptr_t>(slot + offsetof(ThreadSlot, next));
  }
  return false;
}

bool FindTargetAllocator(const Target& target, const std::vector<RemoteImage>& images, TargetAllocator& allocator,
                         Failure& failure) {
  const auto libc = std::find_if(images.begin(), images.end(), IsGlibc);
  const AddressRange glibc_code =
      glibc::AllocatorCode([&](const char* name) { return libc == images.end() ? 0 : libc->Find(name); });
  const RemoteImage* passing_shim = nullptr;
  for (const RemoteImage& image : images) {
    if (image.Find("malloc") == 0) continue;
    if (const uintptr_t state = image.Find(kShimStateSymbol)) {
      if (target.ValueAt<uint32_t>(state + offsetof(ShimState, version)) != ShimState::kVersion) {
        return failure.Set("Process %d runs under the shim of another version of mdtool. Scan it with that version.",
                           target.pid());
      }
      allocator.shim_state = state;
      if (target.ValueAt<uint8_t>(state + offsetof(ShimState, is_active)) == 0) {
        passing_shim = &image;
        continue;
      }
      UseOwnInterface(image, allocator);
      allocator.code.push_back(glibc_code);
    } else if (image.Find("malloc_iterate") != 0) {
      UseOwnInterface(image, allocator);
      if (image.Find("__scudo_print_stats") != 0) allocator.interface.usable_sizes_of = kScudoName;
    } else if (IsGlibc(image)) {
      allocator.interface = glibc::HeapWalker();
      allocator.code.push_back(glibc_code);
    } else {
      return Refuse(target, image, failure);
    }
    if (passing_shim != nullptr) BorrowGuardedBlocks(*passing_shim, allocator.interface);
    return true;
  }
  return failure.Set(
      "Process %d has no shared C library: it is statically linked, or has only just started. Link it dynamically "
      "against glibc, or try again.",
      target.pid());
}

}  // namespace mdtool
