#include "unreachable/threads/thread_descriptor.h"

#include "unreachable/glibc/layout.h"

namespace mdtool {
namespace {

using glibc::At;
using glibc::kWord;

// These three always stand together, after the thread's result and argument.
struct StackFields {
  uintptr_t block;
  size_t block_bytes;
  size_t guard_bytes;
};

// The values of pthread keys are kept in tables. The first is in the descriptor, and the addresses of all follow it.
constexpr size_t kKeyTableBytes = 2 * kWord * 32;
constexpr size_t kKeyTableCount = 32;

// Just before the first table of keys.
struct ThreadFlags {
  // Nobody can join the thread any more. Debuggers read this bit too.
  static constexpr int kReleased = 0x20;

  int state;
  int attributes;
};

// The descriptor's place in a list of stacks: those in use, those that the program supplied, or the cached ones.
struct ListLinks {
  uintptr_t next;
  uintptr_t previous;
};

// An entry of the DTV, the table of a thread's local storage for each library. The first holds the table's length,
// and the thread points to the second.
struct DtvEntry {
  uintptr_t storage;
  uintptr_t allocation;
};

constexpr size_t kLeastPageBytes = 4096;
constexpr size_t kMaxDescriptorBytes = 2560;
constexpr size_t kMaxBytesFromLinksToKeys = 24 * kWord;
// On aarch64, thread-local storage lies between the descriptor and the top.
constexpr size_t kMaxBytesAboveDescriptor = 1 << 20;

// Searches down from the stack fields. False if they are no part of a descriptor.
bool FindStart(uintptr_t lowest, ThreadDescriptor& descriptor) {
  descriptor.range.begin = lowest;
  for (uintptr_t address = descriptor.stack_fields; address > lowest; address -= kWord) {
    const uintptr_t word = At<uintptr_t>(address);
    if (descriptor.first_key_table == 0) {
      if (word == address - kKeyTableBytes && word >= lowest + kMaxBytesFromLinksToKeys) {
        descriptor.first_key_table = word;
      }
    } else if (word == address && At<uintptr_t>(address + 2 * kWord) == address) {
      // On x86 the first word points to itself, and the third to the first.
      descriptor.range.begin = address;
      break;
    }
  }
  return descriptor.first_key_table != 0;
}

bool IsInList(uintptr_t address, const Mappings& mappings) {
  const auto [next, previous] = At<ListLinks>(address);
  const auto is_neighbour = [&](uintptr_t other) {
    return other != address && other % kWord == 0 && mappings.CanRead(other, sizeof(ListLinks));
  };
  return is_neighbour(next) && is_neighbour(previous) && At<ListLinks>(next).previous == address &&
         At<ListLinks>(previous).next == address;
}

// The entries of the DTV that a word points to. Empty if it points to none.
AddressRange DtvAt(uintptr_t word, const BlockIndex& blocks) {
  const BlockId id = blocks.Find(word);
  if (id == kNoBlock || word != blocks[id].begin + sizeof(DtvEntry)) return {};
  const size_t length = At<size_t>(blocks[id].begin);
  if (length >= (blocks[id].end - word) / sizeof(DtvEntry)) return {};
  const uintptr_t first = word + sizeof(DtvEntry);
  return {first, first + length * sizeof(DtvEntry)};
}

// Where the word that points to the DTV can be.
AddressRange PlacesOfDtvPointer(const ThreadDescriptor& descriptor) {
#if defined(__aarch64__)
  // It is the first word after the descriptor, whose size is not known.
  return {descriptor.stack_fields, std::min(descriptor.range.end, descriptor.stack_fields + kMaxDescriptorBytes)};
#else
  return {descriptor.range.begin + kWord, descriptor.range.begin + 2 * kWord};
#endif
}

void AddTargets(AddressRange words, const BlockIndex& blocks, PrivateVector<BlockId>& found) {
  for (uintptr_t address = words.begin; address < words.end; address += kWord) {
    if (const BlockId id = blocks.Find(At<uintptr_t>(address)); id != kNoBlock) found.push_back(id);
  }
}

}  // namespace

bool ThreadDescriptor::IsCached(const Mappings& mappings) const {
  const uintptr_t flags = first_key_table - sizeof(ThreadFlags);
  if ((At<ThreadFlags>(flags).state & ThreadFlags::kReleased) == 0) return false;
  // A stack that the program supplied is in no list once it is released.
  for (uintptr_t address = first_key_table - kMaxBytesFromLinksToKeys; address < flags; address += kWord) {
    if (IsInList(address, mappings)) return true;
  }
  return false;
}

bool ThreadDescriptor::AddGlibcBlocks(const BlockIndex& blocks, PrivateVector<BlockId>& found) const {
  const AddressRange places = PlacesOfDtvPointer(*this);
  for (uintptr_t place = places.begin; place < places.end; place += kWord) {
    const AddressRange dtv = DtvAt(At<uintptr_t>(place), blocks);
    if (dtv.size() == 0) continue;
    found.push_back(blocks.Find(dtv.begin));
    AddTargets(dtv, blocks, found);
    const uintptr_t key_tables = first_key_table + kKeyTableBytes;
    AddTargets({key_tables, key_tables + kKeyTableCount * kWord}, blocks, found);
    // The rest of the descriptor is glibc's own state, such as the resolver's.
    AddTargets({stack_fields + sizeof(StackFields), place > stack_fields ? place : range.end}, blocks, found);
    return true;
  }
  return false;
}

void FindThreadDescriptors(AddressRange range, const Mapping& mapping, PrivateVector<ThreadDescriptor>& found) {
  for (uintptr_t address = AlignUp(range.begin, kWord); address + sizeof(StackFields) <= range.end; address += kWord) {
    const auto& fields = At<StackFields>(address);
    const AddressRange stack{fields.block + fields.guard_bytes, fields.block + fields.block_bytes};
    if (stack.end - address > kMaxBytesAboveDescriptor || !stack.Contains(address)) continue;
    // A null and two pointers into a pool of objects pass that test too.
    if (fields.block == 0 || fields.guard_bytes % kLeastPageBytes != 0 || fields.guard_bytes > fields.block) continue;
    if (stack.begin < mapping.range.begin || stack.end > mapping.range.end) continue;
    ThreadDescriptor descriptor{stack, fields.guard_bytes, {0, std::min(stack.end, range.end)}, 0, address};
    const uintptr_t lowest = std::max({range.begin, stack.begin, address - kMaxDescriptorBytes});
    if (FindStart(lowest, descriptor)) found.push_back(descriptor);
  }
}

}  // namespace mdtool
