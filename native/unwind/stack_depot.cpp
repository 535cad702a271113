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

  uintptr_t* pcs() { return reinterpret_cast<uintptr_t*>(this + 1); }
  ModuleId* modules() { return reinterpret_cast<ModuleId*>(pcs() + depth); }
};

// Sparse, since each collision costs a cache miss on the wrong record.
using RecordTable = HashSlots<std::atomic<Record*>, 8>;

alignas(64) std::atomic<RecordTable*> record_table;
std::atomic<uint32_t> module_epoch;
StableList<Record> records;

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
    // The three cache lines of a stack of the default depth then arrive together.
    for (const int line : {1, 2}) __builtin_prefetch(reinterpret_cast<const char*>(record) + 64 * line);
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
      Record{records.size() + 1, static_cast<uint32_t>(stack.depth), static_cast<uint32_t>(hash >> 32), {epoch}};
  std::copy_n(stack.pcs, stack.depth, record->pcs());
  std::copy_n(modules, stack.depth, record->modules());
  if (!records.Append(record)) return kNoStack;
  Put(*table, *record);
  return record->id;
}

}  // namespace

StackId InternStack(Stack stack, uint64_t hash) {
  const uint32_t epoch = module_epoch.load(std::memory_order_acquire);
  const Record* record = Find(stack, hash, [&](const Record& candidate) {
    return candidate.confirmed_in_epoch.load(std::memory_order_relaxed) == epoch;
  });
  return record != nullptr ? record->id : ConfirmOrAdd(stack, hash, epoch);
}

Stack StackOf(StackId id) {
  // An id may come from a block header that the program has overwritten.
  if (id == kNoStack || id > records.size()) return {nullptr, 0};
  return {records[id - 1].pcs(), records[id - 1].depth};
}

Module* StoredModule(StackId id, size_t frame) { return ModuleWithId(records[id - 1].modules()[frame]); }

void DoubtStoredStacks() { ++module_epoch; }

}  // namespace mdtool
