#include "unreachable/thread_stacks.h"

#include <algorithm>

#include "unwind/architecture.h"

namespace mdtool {
namespace {

// glibc puts a thread's descriptor at the top of its stack. Its layout changes from release to release, but these
// three fields always stand together.
struct StackFields {
  uintptr_t block;
  size_t block_bytes;
  size_t guard_bytes;
};

constexpr size_t kMaxDescriptorBytes = 2560;
// On aarch64, thread-local storage lies between the descriptor and the top.
constexpr size_t kMaxBytesAboveDescriptor = 1 << 20;

// The start of the descriptor that holds `fields`, or a little before it. 0 if these words are no part of one.
uintptr_t DescriptorAround(uintptr_t fields, AddressRange stack) {
  constexpr size_t kKeyTableBytes = sizeof(void*) * 2 * 32;
  bool has_key_table = false;
  const uintptr_t lowest = std::max(stack.begin, fields - kMaxDescriptorBytes);
  for (uintptr_t address = fields; address > lowest; address -= kWordBytes) {
    const uintptr_t word = *reinterpret_cast<const uintptr_t*>(address);
    // The first table of pthread keys is followed by a pointer to it.
    has_key_table = has_key_table || word == address - kKeyTableBytes;
    // On x86 the first word points to itself, and the third to the first.
    const bool is_start = word == address && reinterpret_cast<const uintptr_t*>(address)[2] == address;
    if (has_key_table && is_start) return address;
  }
  return has_key_table ? lowest : 0;
}

void AddDeadPart(AddressRange stack, uintptr_t descriptor, bool is_glibcs_own, const ProcessState& process,
                 PrivateVector<AddressRange>& dead) {
  for (const ThreadPosition& thread : process.threads) {
    if (!stack.Contains(thread.thread_pointer)) continue;
    // On a signal stack or in a coroutine, there is no telling how much of this one is live.
    if (stack.Contains(thread.lowest_live_address)) dead.push_back({stack.begin, thread.lowest_live_address});
    return;
  }
  // A stack that the program supplied is the program's again.
  if (is_glibcs_own) dead.push_back({stack.begin, descriptor});
}

bool CanHoldThreadStack(const Mapping& mapping, const ProcessState& process) {
  const Mapping* below = process.mappings.Find(mapping.range.begin - 1);
  const auto runs_here = [&](const ThreadPosition& thread) {
    return mapping.range.Contains(thread.lowest_live_address);
  };
  return mapping.is_writable && !mapping.is_shared &&
         ((below != nullptr && !below->is_readable && !mapping.has_file) ||
          std::any_of(process.threads.begin(), process.threads.end(), runs_here));
}

void AddDeadPartOfMainStack(const Mapping& mapping, const ProcessState& process, PrivateVector<AddressRange>& dead) {
  uintptr_t lowest_live = UINTPTR_MAX;
  for (const ThreadPosition& thread : process.threads) {
    if (mapping.range.Contains(thread.lowest_live_address))
      lowest_live = std::min(lowest_live, thread.lowest_live_address);
  }
  if (lowest_live != UINTPTR_MAX) dead.push_back({mapping.range.begin, lowest_live});
}

}  // namespace

void AddDeadStacks(const Mapping& mapping, const ProcessState& process, WrittenPages& pages,
                   PrivateVector<AddressRange>& dead) {
  if (mapping.NameStartsWith("[stack")) return AddDeadPartOfMainStack(mapping, process, dead);
  if (!CanHoldThreadStack(mapping, process)) return;
  for (uintptr_t page = mapping.range.begin; page < mapping.range.end; page += pages.page_bytes()) {
    if (!pages.Contains(mapping, page)) continue;
    const uintptr_t end = std::min(page + pages.page_bytes(), mapping.range.end - sizeof(StackFields));
    for (uintptr_t address = page; address < end; address += kWordBytes) {
      const auto& fields = *reinterpret_cast<const StackFields*>(address);
      const AddressRange stack{fields.block + fields.guard_bytes, fields.block + fields.block_bytes};
      if (stack.end - address > kMaxBytesAboveDescriptor || !stack.Contains(address)) continue;
      if (stack.begin < mapping.range.begin || stack.end > mapping.range.end) continue;
      if (const uintptr_t descriptor = DescriptorAround(address, stack)) {
        AddDeadPart(stack, descriptor, fields.guard_bytes > 0, process, dead);
      }
    }
  }
}

}  // namespace mdtool
