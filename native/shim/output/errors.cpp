#include "shim/output/errors.h"

#include <cinttypes>
#include <cstdlib>

#include "base/log.h"
#include "base/scoped_errno.h"
#include "shim/heap/quarantine.h"
#include "shim/heap/thread_state.h"
#include "symbols/frame_text.h"

#define ALLOCATION "+++ ALLOCATION 0x%" PRIxPTR

namespace mdtool {
namespace {

// The lines of one report, between its banners.
class ErrorReport {
 public:
  explicit ErrorReport(const ErrorContext& context) : context_(context) { log_.Line("%s", kBanner); }
  ~ErrorReport() {
    log_.Line("%s", kBanner);
    log_.Flush();
    if (options.abort_on_error) abort();
  }
  ErrorReport(const ErrorReport&) = delete;
  ErrorReport& operator=(const ErrorReport&) = delete;

  LogWriter& log() { return log_; }

  void AddStack(const char* heading, StackId stack) {
    if (stack == kNoStack || context_.is_nested) return;
    log_.Line("%s", heading);
    LogStack(stack, options.unwinder(), log_);
  }

  void AddAllocationStack(StackId stack) { AddStack("Backtrace at time of allocation:", stack); }

  void AddFailureStack() {
    if (context_.caller == nullptr || context_.is_nested) return;
    const StackId stack = CaptureStack(*context_.caller, kMaxFrames, options.unwinder());
    log_.Line("Backtrace at time of failure:");
    if (stack == kNoStack) log_.Line("  Backtrace failed to get any frames.");
    LogStack(stack, options.unwinder(), log_);
  }

 private:
  const ScopedErrnoRestore errno_restore_;
  const ScopedHeapChangeBreak change_break_;
  const ErrorContext& context_;
  LogWriter log_{Priority::kError};
};

void AddChangedBytes(const Damage& damage, LogWriter& log) {
  const size_t listed = std::min(damage.changed_count, Damage::kMaxListedBytes);
  for (size_t i = 0; i < listed; ++i) {
    log.Line("  allocation[%td] = 0x%02x (expected 0x%02x)", damage.offsets[i], damage.values[i], damage.expected[i]);
  }
  if (damage.changed_count > listed) log.Line("  and %zu more changed bytes", damage.changed_count - listed);
}

}  // namespace

Damage::Damage(Block block, Pattern::Kind kind)
    : kind(kind),
      address(block.address()),
      size(block.size()),
      allocation_stack(block.stack()),
      free_stack(kind == Pattern::Kind::kFreed ? block.free_stack() : kNoStack) {}

void Damage::Add(const Pattern& pattern) {
  if (pattern.IsIntact()) return;
  for (const uint8_t* byte = pattern.start; byte < pattern.start + pattern.length; ++byte) {
    if (*byte == pattern.value) continue;
    if (changed_count < kMaxListedBytes) {
      offsets[changed_count] = byte - Block(address).bytes();
      values[changed_count] = *byte;
      expected[changed_count] = pattern.value;
    }
    ++changed_count;
  }
}

void ReportDamage(const Damage& damage, const ErrorContext& context) {
  ErrorReport report(context);
  if (damage.kind == Pattern::Kind::kFreed) {
    report.log().Line(ALLOCATION " USED AFTER FREE\nSize of the block: %zu", damage.address, damage.size);
    AddChangedBytes(damage, report.log());
    // The call that pushed the block out of the list has nothing to do with the write.
    report.AddStack("Backtrace at time of free:", damage.free_stack);
  } else {
    const char* side = damage.kind == Pattern::Kind::kFrontGuard ? "FRONT" : "REAR";
    report.log().Line(ALLOCATION " SIZE %zu HAS A CORRUPTED %s GUARD", damage.address, damage.size, side);
    AddChangedBytes(damage, report.log());
    report.AddFailureStack();
  }
  report.AddAllocationStack(damage.allocation_stack);
}

void ReportDamage(Block block, const Pattern& pattern, const ErrorContext& context) {
  ReportDamage(Damage(block, pattern), context);
}

void ReportBadPointer(uintptr_t address, const ErrorContext& context) {
  ErrorReport report(context);
  const std::optional<FreedBlock> freed = FindInQuarantine(address);
  if (!freed) {
    report.log().Line(ALLOCATION " UNKNOWN POINTER (%s)", address, context.function);
    report.AddFailureStack();
    return;
  }
  report.log().Line(ALLOCATION " USED AFTER FREE (%s)", address, context.function);
  if (freed->size > 0) report.log().Line("Size of the block: %zu", freed->size);
  report.AddStack("Backtrace of original free:", freed->free_stack);
  report.AddFailureStack();
  report.AddAllocationStack(freed->allocation_stack);
}

void ReportInvalidTag(uintptr_t address, uint32_t tag, const ErrorContext& context) {
  ErrorReport report(context);
  report.log().Line(ALLOCATION " HAS INVALID TAG %" PRIx32 " (%s)", address, tag, context.function);
  report.AddFailureStack();
}

void ReportCorruptedHeader(Block freed_block, const ErrorContext& context) {
  ErrorReport report(context);
  report.log().Line(ALLOCATION " HAS CORRUPTED HEADER TAG 0x%" PRIx32 " AFTER FREE", freed_block.address(),
                    freed_block.tag());
}

}  // namespace mdtool
