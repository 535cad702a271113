#include "unwind/stack_depot.h"

#include "base/scoped_errno.h"
#include "unwind/call_sites.h"
#include "unwind/stable_list.h"
#include "unwind/write_lock.h"

namespace mdtool {
namespace {

// Followed by its pcs, then by their modules.
struct Record {
  StackId id;
  uint32_t depth;
  uint32_t hash_high;
  std::atomic<uint32_t> confirmed_in_epoch;
  std::atomic<const Route*> route;

  uintptr_t* pcs() { return reinterpret_cast<uintptr_t*>(this + 1); }
  ModuleId* modules() { return reinterpret_cast<ModuleId*>(pcs() + depth); }
};

using RecordTable = HashSlots<std::atomic<Record*>, 2>;

alignas(64) std::atomic<RecordTable*> record_table;
std::atomic<uint32_t> module_epoch;
StableList<Record> records;

// Gives a stack's id by its hash alone, in a table small enough to stay in the processor's cache, as the records do
// not. With 52 bits of the hash compared, one run in a million that has a million stacks would take one for another.
class RecentStacks {
 public:
  // Each frame turns the hash, and beyond this depth two frames could change places unnoticed.
  static constexpr size_t kMaxDepth = 64;

  StackId Find(uint64_t key) const {
    uint64_t found = UINT64_MAX;
#pragma GCC unroll 4
    for (const std::atomic<uint64_t>& way : sets_[key >> (64 - kSetBits)]) {
      found = std::min(found, way.load(std::memory_order_acquire) ^ TagOf(key));
    }
    return found <= kMaxId ? static_cast<StackId>(found) : kNoStack;
  }

  void Add(uint64_t key, StackId id) {
    auto& ways = sets_[key >> (64 - kSetBits)];
    if (id > kMaxId) return;
    for (size_t way = kWays - 1; way > 0; --way) ways[way].store(ways[way - 1], std::memory_order_release);
    ways[0].store(TagOf(key) | id, std::memory_order_release);
  }

 private:
  static constexpr int kSetBits = 12, kIdBits = 24;
  static constexpr size_t kWays = 4;
  static constexpr StackId kMaxId = (1 << kIdBits) - 1;
  static uint64_t TagOf(uint64_t key) { return key >> kSetBits << kIdBits; }

  alignas(64) std::atomic<uint64_t> sets_[1 << kSetBits][kWays];
};

// In private memory, or a scan could take a hash for a pointer.
RecentStacks* recent_stacks;

bool HasPcs(Record& record, Stack stack, uint64_t hash) {
  return record.hash_high == hash >> 32 && record.depth == stack.depth &&
         memcmp(record.pcs(), stack.pcs, stack.depth * sizeof(uintptr_t)) == 0;
}

template <typename Accept>
Record* Find(Stack stack, uint64_t hash, Accept accept) {
  RecordTable* table = record_table.load(std::memory_order_acquire);
  if (table == nullptr) return nullptr;
  for (auto* slot = table->First(hash);; slot = table->Next(slot)) {
    Record* record = slot->load(std::memory_order_acquire);
    if (record == nullptr) return nullptr;
    if (HasPcs(*record, stack, hash) && accept(*record)) return record;
  }
}

void Put(RecordTable& table, Record& record) {
  auto* slot = table.First(uint64_t{record.hash_high} << 32);
  while (slot->load(std::memory_order_relaxed) != nullptr) slot = table.Next(slot);
  slot->store(&record, std::memory_order_release);
}

RecordTable* TableWithRoom() {
  RecordTable* table = record_table;
  if (table != nullptr && !table->IsFullWith(records.size())) return table;
  table = RecordTable::WithRoomFor(records.size());
  if (table == nullptr) return nullptr;
  for (uint32_t i = 0; i < records.size(); ++i) Put(*table, records[i]);
  return record_table = table;
}

__attribute__((noinline)) StackId ConfirmOrAdd(Stack stack, uint64_t hash, uint32_t epoch) {
  ScopedErrnoRestore keep_errno;
  ModuleId modules[kMaxFrames];
  for (size_t i = 0; i < stack.depth; ++i) modules[i] = CallSiteAt(stack.pcs[i]).module;
  const size_t modules_bytes = stack.depth * sizeof(ModuleId);

  ScopedLock lock(unwinder_write_lock);
  const auto has_modules = [&](Record& record) { return memcmp(record.modules(), modules, modules_bytes) == 0; };
  if (Record* record = Find(stack, hash, has_modules)) {
    record->confirmed_in_epoch.store(epoch, std::memory_order_relaxed);
    return record->id;
  }
  RecordTable* table = TableWithRoom();
  void* memory = AllocateForever(sizeof(Record) + stack.depth * sizeof(uintptr_t) + modules_bytes);
  if (table == nullptr || memory == nullptr) return kNoStack;
  auto* record = new (memory)
      Record{records.size() + 1, static_cast<uint32_t>(stack.depth), static_cast<uint32_t>(hash >> 32), {epoch}, {}};
  std::copy_n(stack.pcs, stack.depth, record->pcs());
  std::copy_n(modules, stack.depth, record->modules());
  if (!records.Append(record)) return kNoStack;
  Put(*table, *record);
  return record->id;
}

__attribute__((noinline)) StackId FindOrAdd(Stack stack, uint64_t hash, uint32_t epoch) {
  const Record* record = Find(stack, hash, [&](const Record& candidate) {
    return candidate.confirmed_in_epoch.load(std::memory_order_relaxed) == epoch;
  });
  return record != nullptr ? record->id : ConfirmOrAdd(stack, hash, epoch);
}

}  // namespace

void InitStackDepot() { recent_stacks = static_cast<RecentStacks*>(MapPrivate(sizeof(RecentStacks))); }

StackId InternStack(Stack stack, uint64_t hash) {
  const uint32_t epoch = module_epoch.load(std::memory_order_acquire);
  if (recent_stacks == nullptr || stack.depth > RecentStacks::kMaxDepth) return FindOrAdd(stack, hash, epoch);
  const uint64_t key = Scramble((hash ^ hash >> 32) + epoch);
  StackId id = recent_stacks->Find(key);
  if (id == kNoStack) recent_stacks->Add(key, id = FindOrAdd(stack, hash, epoch));
  return id;
}

Stack StackOf(StackId id) {
  // An id may come from a block header that the program has overwritten.
  if (id == kNoStack || id > records.size()) return {nullptr, 0};
  return {records[id - 1].pcs(), records[id - 1].depth};
}

Module* StoredModule(StackId id, size_t frame) { return ModuleWithId(records[id - 1].modules()[frame]); }

std::atomic<const Route*>& StoredRoute(StackId id) { return records[id - 1].route; }

void DoubtStoredStacks() { ++module_epoch; }

}  // namespace mdtool
