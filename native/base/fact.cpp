#include "base/fact.h"

#include <unistd.h>

#include "base/clock.h"
#include "base/process_kind.h"

namespace mdtool {
namespace {

bool is_numbering;
// A copy of the process finds its parent's id in the first.
uint64_t last_id, parent_id;

}  // namespace

void StartNumberingFacts() { is_numbering = true; }

uint64_t ProcessLogId() {
  constexpr int kPidShift = 42;
  uint64_t id = wiped_on_fork->log_id;
  if (id != 0) return id;
  const uint64_t fresh = Nanoseconds(CLOCK_REALTIME) ^ static_cast<uint64_t>(getpid()) << kPidShift;
  if (!wiped_on_fork->log_id.compare_exchange_strong(id, fresh)) return id;
  parent_id = last_id;
  return last_id = fresh;
}

Fact::Fact(const char* type, LogWriter* log) : log_(log) {
  Open(nullptr, "{");
  Text("fact", type);
  if (!is_numbering) return;
  Hex("id", ProcessLogId());
  // In another file than its parent's, the number would leave a gap there.
  if (IsLogPerProcess() && CurrentProcessKind() == ProcessKind::kVforkChild) return;
  const uint32_t number = ++wiped_on_fork->logged_facts;
  Number("n", number);
  if (number == 1 && parent_id != 0) Hex("copyOf", parent_id);
}

Fact::~Fact() {
  Close("}");
  log_ == nullptr ? LogWriter(Priority::kInfo).FactLine(text()) : log_->FactLine(text());
}

void LogLoss(const char* kind, const char* detail) {
  Fact fact("loss");
  fact.Text("kind", kind);
  fact.Text("detail", detail);
}

}  // namespace mdtool
