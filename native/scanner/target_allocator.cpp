#include "scanner/target_allocator.h"

#include "scanner/borrowed_code.h"
#include "symbols/printable.h"
#include "unreachable/api/find_allocator.h"

namespace mdtool {
namespace {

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

std::vector<AddressRange> CodeOf(const RemoteImage& provider, const std::vector<RemoteImage>& images,
                                 const Allocator& allocator) {
  if (allocator.prepare != nullptr) return {allocator.code};
  std::vector<AddressRange> code;
  // Linked into the program, its code cannot be told from the rest. A copy that proves torn is taken again.
  if (!provider.is_program()) code.push_back(provider.Code());
  if (provider.Find(kShimStateSymbol) == 0) return code;
  // The shim takes its memory from glibc.
  for (const RemoteImage& image : images) {
    const auto find = [&](const char* name) { return image.Find(name); };
    if (find(kGlibcSymbol) != 0) code.push_back(glibc::AllocatorCode(find));
  }
  return code;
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
  const auto is_shim_active = [&](uintptr_t state) {
    allocator.shim_state = state;
    return target.ValueAt<uint8_t>(state + offsetof(ShimState, is_active)) != 0;
  };
  const auto provider = std::find_if(images.begin(), images.end(), [&](const RemoteImage& image) {
    return ProvidesMalloc([&](const char* name) { return image.Find(name); }, is_shim_active, allocator.interface);
  });
  if (allocator.shim_state != 0 &&
      target.ValueAt<uint32_t>(allocator.shim_state + offsetof(ShimState, version)) != ShimState::kVersion) {
    return failure.Set("Process %d runs under the shim of another version of mdtool. Scan it with that version.",
                       target.pid());
  }
  if (provider == images.end()) {
    return failure.Set(
        "Process %d has no shared C library: it is statically linked, or has only just started. Link it dynamically "
        "against glibc, or try again.",
        target.pid());
  }
  if (allocator.interface.iterate == nullptr) return Refuse(target, *provider, failure);
  allocator.code = CodeOf(*provider, images, allocator.interface);
  BorrowFunctions(allocator.interface);
  return true;
}

}  // namespace mdtool
