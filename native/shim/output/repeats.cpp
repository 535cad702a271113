#include "shim/output/repeats.h"

#include <algorithm>
#include <atomic>

#include "base/fact.h"
#include "base/private_memory.h"
#include "unwind/hash_slots.h"

namespace mdtool {
namespace {

// Of a process, and of one site. Past the second, a site's errors count towards its last report.
constexpr uint32_t kMostReports = 10'000, kMostReportsOfSite = 32;

struct Report {
  uintptr_t address;
  uint32_t number;  // Among the reports on that address, from 1.
  uint32_t number_at_site;
  std::atomic<uintptr_t> last_address;
  std::atomic<uint64_t> count;
  std::atomic<uint64_t> logged_count;

  void LogCount() {
    const uint64_t total = count;
    if (total <= 1 || logged_count.exchange(total) == total) return;
    Fact fact("repeats");
    fact.Hex("address", address);
    fact.Number("number", number);
    fact.Number("count", total);
  }

  // A process that is killed has still told at least half of each count.
  void Count() {
    if (const uint64_t total = ++count; (total & (total - 1)) == 0) LogCount();
  }
};

// In private memory, where an address is no root.
class ErrorTable {
 public:
  Report* Find(uint64_t key) {
    const Entry* entry = EntryOf(key, false);
    return entry == nullptr ? nullptr : entry->report.load();
  }

  void Set(uint64_t key, Report* report) {
    if (Entry* entry = EntryOf(key, true)) entry->report = report;
  }

  // Null once there are too many.
  Report* Add(uintptr_t address) {
    const uint32_t index = size_ > kMostReports ? size_.load() : size_++;
    if (index == kMostReports) LogLoss("unlogged-errors", "10,000");
    if (index >= kMostReports) return nullptr;
    Report& report = reports_[index];
    report.address = report.last_address = address;
    report.number = std::count_if(reports_, &report + 1, [&](const Report& each) { return each.address == address; });
    report.count = 1;
    return &report;
  }

  Report* begin() { return reports_; }
  Report* end() { return reports_ + std::min(size_.load(), kMostReports); }

 private:
  static constexpr int kBits = 16, kMostProbes = 256;

  struct Entry {
    std::atomic<uint64_t> key;
    std::atomic<Report*> report;
  };

  Entry* EntryOf(uint64_t key, bool adds) {
    key |= 1;
    for (int probe = 0; probe < kMostProbes; ++probe) {
      Entry& entry = entries_[((key >> (64 - kBits)) + probe) % (1 << kBits)];
      uint64_t found = entry.key;
      if (found == 0 && !adds) break;
      if ((found == 0 && entry.key.compare_exchange_strong(found, key)) || found == key) return &entry;
    }
    return nullptr;
  }

  std::atomic<uint32_t> size_;
  Report reports_[kMostReports];
  Entry entries_[1 << kBits];
};

// Null until the first error, or if there is no memory for it.
std::atomic<ErrorTable*> table;

ErrorTable* TableForError() {
  ErrorTable* known = table;
  if (known != nullptr) return known;
  auto* fresh = static_cast<ErrorTable*>(MapPrivate(sizeof(ErrorTable)));
  if (table.compare_exchange_strong(known, fresh)) return fresh;
  UnmapPrivate(fresh);
  return known;
}

Report* Find(uint64_t key) {
  ErrorTable* errors = table;
  return errors == nullptr ? nullptr : errors->Find(key);
}

}  // namespace

uint64_t HashOfParts(std::initializer_list<uint64_t> parts) {
  uint64_t key = 0;
  for (const uint64_t part : parts) key = Scramble((key ^ key >> 32) + part + 1);
  return key;
}

uint64_t HashOfCalls(StackId stack) {
  const auto [pcs, depth] = StackOf(stack);
  uint64_t key = 0;
  for (const uintptr_t* pc = pcs; pc != pcs + depth; ++pc)
    key += std::find(pcs, pc, *pc) == pc ? HashOfParts({*pc, 0}) : 0;
  return key;
}

bool IsNewError(const ErrorIdentity& error) {
  ErrorTable* errors = TableForError();
  if (errors == nullptr) return true;
  Report* known = errors->Find(error.key);
  Report* const last_of_site = errors->Find(error.site);
  const uint32_t reports_of_site = last_of_site == nullptr ? 0 : last_of_site->number_at_site;
  if (known == nullptr && reports_of_site >= kMostReportsOfSite) known = last_of_site;
  if (known != nullptr) {
    if (known->last_address.exchange(error.address) != error.address || !error.counts_once_a_block) known->Count();
    return false;
  }
  Report* report = errors->Add(error.address);
  if (report == nullptr) return false;
  report->number_at_site = reports_of_site + 1;
  errors->Set(error.site, report);
  errors->Set(error.key, report);
  return true;
}

void NoteDamageOf(uint64_t key, uint64_t damage) {
  if (Report* report = Find(key)) table.load()->Set(damage, report);
}

bool IsKnownDamage(uint64_t damage) { return Find(damage) != nullptr; }

void CountDamage(uint64_t damage) {
  if (Report* report = Find(damage)) report->Count();
}

void LogRepeats() {
  if (ErrorTable* errors = table) std::for_each(errors->begin(), errors->end(), [](Report& each) { each.LogCount(); });
}

size_t LoggedErrorCount() {
  ErrorTable* errors = table;
  return errors == nullptr ? 0 : errors->end() - errors->begin();
}

// The thread that forked may be in the middle of a report, so the old table stays.
void ForgetErrors() { table = nullptr; }

}  // namespace mdtool
