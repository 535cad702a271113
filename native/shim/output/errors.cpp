#include "shim/output/errors.h"

#include <cinttypes>
#include <cstdlib>

#include "base/log.h"
#include "base/scoped_errno.h"
#include "shim/heap/quarantine.h"
#include "shim/heap/thread_state.h"
#include "shim/output/repeats.h"
#include "symbols/frame_text.h"

#define ALLOCATION "+++ ALLOCATION 0x%" PRIxPTR

namespace mdtool {
namespace {

// The stacks that a report shows.
struct Stacks {
  StackId allocation = kNoStack;
  StackId free = kNoStack;
  StackId failure = kNoStack;
};

enum class Kind : uint8_t {
  kFrontGuard,
  kRearGuard,
  kFreed,
  kAccess,
  kMismatch,
  kFreedPointer,
  kUnknownPointer,
  kInvalidTag,
  kHeader
};

// The lines of one report, between its banners.
class ErrorReport {
 public:
  explicit ErrorReport(const ErrorContext& context, bool aborts = options.abort_on_error)
      : context_(context), aborts_(aborts) {}
  ~ErrorReport() {
    if (is_open_) log_.Line("%s", kBanner);
    log_.Flush();
    if (aborts_) abort();
  }
  ErrorReport(const ErrorReport&) = delete;
  ErrorReport& operator=(const ErrorReport&) = delete;

  StackId CaptureFailure() const {
    return has_failure_stack() ? CaptureStack(*context_.caller, kMaxFrames, options.unwinder()) : kNoStack;
  }

  // False for a repeat, which has been counted.
  bool Open(const ErrorIdentity& error) {
    is_open_ = IsNewError(error);
    if (is_open_) log_.Line("%s", kBanner);
    return is_open_;
  }

  bool Open(Kind kind, uintptr_t address, size_t size, Stacks stacks) {
    if (context_.is_nested) stacks = {};
    // The damage of a freed block shows in whichever call comes next.
    const auto call =
        reinterpret_cast<uintptr_t>(kind == Kind::kFreed || kind == Kind::kHeader ? "" : context_.function);
    const auto [allocation, free, failure] = stacks;
    const auto number = static_cast<uint64_t>(kind);
    return Open({address, HashOfParts({number, call, size, allocation, free, failure}),
                 HashOfParts({number, call, HashOfCalls(allocation), HashOfCalls(free), HashOfCalls(failure)})});
  }

  LogWriter& log() { return log_; }

  void AddStack(const char* heading, StackId stack) {
    if (stack == kNoStack || context_.is_nested) return;
    log_.Line("%s", heading);
    LogStack(stack, options.unwinder(), log_);
  }

  void AddAllocationStack(StackId stack) { AddStack("Backtrace at time of allocation:", stack); }

  void AddFailureStack(StackId stack) {
    if (!has_failure_stack()) return;
    log_.Line("Backtrace at time of failure:");
    if (stack == kNoStack) log_.Line("  Backtrace failed to get any frames.");
    LogStack(stack, options.unwinder(), log_);
  }

 private:
  bool has_failure_stack() const { return context_.caller != nullptr && !context_.is_nested; }

  const ScopedErrnoRestore errno_restore_;
  const ScopedReport reporting_;
  const ScopedHeapChangeBreak change_break_;
  const ErrorContext& context_;
  const bool aborts_;
  bool is_open_ = false;
  LogWriter log_{Priority::kError};
};

void AddChangedBytes(const Damage& damage, LogWriter& log) {
  const size_t listed = std::min(damage.changed_count, Damage::kMaxListedBytes);
  for (size_t i = 0; i < listed; ++i) {
    log.Line("  allocation[%td] = 0x%02x (expected 0x%02x)", damage.offsets[i], damage.values[i], damage.expected[i]);
  }
  if (damage.changed_count > listed) log.Line("  and %zu more changed bytes", damage.changed_count - listed);
}

// Stands for the bytes that one bug changes in the blocks of one stack, or in one block that has none.
uint64_t DamageKey(Pattern::Kind kind, StackId allocation_stack, uintptr_t address) {
  return HashOfParts({static_cast<uint64_t>(kind), allocation_stack, allocation_stack == kNoStack ? address : 0});
}

Kind KindOf(Pattern::Kind kind) {
  if (kind == Pattern::Kind::kFreed) return Kind::kFreed;
  return kind == Pattern::Kind::kFrontGuard ? Kind::kFrontGuard : Kind::kRearGuard;
}

Pattern::Kind KindOf(const BadAccess& access) {
  if (access.is_freed) return Pattern::Kind::kFreed;
  return access.offset < 0 ? Pattern::Kind::kFrontGuard : Pattern::Kind::kRearGuard;
}

}  // namespace

void ReportBadAccess(const BadAccess& access, uint64_t place, Stack stack) {
  const Block block = access.block;
  const ErrorContext context{"access", nullptr, stack.depth == 0};
  ErrorReport report(context, false);
  const uint64_t key = HashOfParts({static_cast<uint64_t>(Kind::kAccess), access.is_write, place});
  const bool is_new = report.Open({block.address(), key, key, true});
  // The bytes that the same bug changes, in this block or another from its stack, are no second error.
  if (access.is_write) NoteDamageOf(key, DamageKey(KindOf(access), block.report_stack(), block.address()));
  if (!is_new) return;
  report.log().Line(ALLOCATION " SIZE %zu HAD AN INVALID %s AT OFFSET %td%s", block.address(), block.size(),
                    access.is_write ? "WRITE" : "READ", access.offset, access.is_freed ? " AFTER FREE" : "");
  if (access.is_freed) report.AddStack("Backtrace at time of free:", block.free_stack());
  report.AddStack("Backtrace at time of failure:", AdoptStack(stack));
  report.AddAllocationStack(block.report_stack());
}

void ReportMismatch(Block block, const Deallocation& deallocation, const ErrorContext& context) {
  ErrorReport report(context);
  const StackId failure = report.CaptureFailure();
  // Blocks of all sizes are one error.
  if (!report.Open(Kind::kMismatch, block.address(), 0, {block.stack(), kNoStack, failure})) return;
  const Origin origin = block.origin();
  TextBuffer text;
  text.Printf("%s", origin == Origin::kMalloc ? "malloc" : origin == Origin::kNew ? "new" : "new[]");
  if (block.alignment() > kMinAlignment) text.Printf(" ALIGNED TO %zu", block.alignment());
  text.Printf(" WAS RELEASED BY %s", deallocation.function);
  if (deallocation.size != 0) text.Printf(" OF SIZE %zu", deallocation.size);
  if (deallocation.alignment != 0) text.Printf(" ALIGNED TO %zu", deallocation.alignment);
  report.log().Line(ALLOCATION " SIZE %zu FROM %s", block.address(), block.size(), text.data());
  report.AddFailureStack(failure);
  report.AddAllocationStack(block.report_stack());
}

Damage::Damage(Block block, Pattern::Kind kind)
    : kind(kind),
      address(block.address()),
      size(block.size()),
      allocation_stack(block.report_stack()),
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
  const bool is_freed = damage.kind == Pattern::Kind::kFreed;
  const uint64_t key = DamageKey(damage.kind, damage.allocation_stack, damage.address);
  if (IsKnownDamage(key)) {
    // The write that a guard page caught has been counted.
    const Slot* slot = SlotAround(damage.address);
    if (slot == nullptr || !slot->has_open_pages) CountDamage(key);
    return;
  }
  ErrorReport report(context);
  const StackId failure = is_freed ? kNoStack : report.CaptureFailure();
  if (!report.Open(KindOf(damage.kind), damage.address, damage.size,
                   {damage.allocation_stack, damage.free_stack, failure}))
    return;
  if (is_freed) {
    report.log().Line(ALLOCATION " USED AFTER FREE\nSize of the block: %zu", damage.address, damage.size);
    AddChangedBytes(damage, report.log());
    // The call that pushed the block out of the list has nothing to do with the write.
    report.AddStack("Backtrace at time of free:", damage.free_stack);
  } else {
    const char* side = damage.kind == Pattern::Kind::kFrontGuard ? "FRONT" : "REAR";
    report.log().Line(ALLOCATION " SIZE %zu HAS A CORRUPTED %s GUARD", damage.address, damage.size, side);
    AddChangedBytes(damage, report.log());
    report.AddFailureStack(failure);
  }
  report.AddAllocationStack(damage.allocation_stack);
}

void ReportDamage(Block block, const Pattern& pattern, const ErrorContext& context) {
  ReportDamage(Damage(block, pattern), context);
}

void ReportBadPointer(uintptr_t address, const ErrorContext& context) {
  ErrorReport report(context);
  const std::optional<FreedBlock> freed = FindFreedBlock(address);
  const StackId failure = report.CaptureFailure();
  const FreedBlock known = freed.value_or(FreedBlock{});
  if (!report.Open(freed ? Kind::kFreedPointer : Kind::kUnknownPointer, address, known.size,
                   {known.allocation_stack, known.free_stack, failure}))
    return;
  if (!freed) {
    report.log().Line(ALLOCATION " UNKNOWN POINTER (%s)", address, context.function);
    report.AddFailureStack(failure);
    return;
  }
  report.log().Line(ALLOCATION " USED AFTER FREE (%s)", address, context.function);
  if (freed->size > 0) report.log().Line("Size of the block: %zu", freed->size);
  report.AddStack("Backtrace of original free:", freed->free_stack);
  report.AddFailureStack(failure);
  report.AddAllocationStack(freed->allocation_stack);
}

void ReportInvalidTag(uintptr_t address, uint32_t tag, const ErrorContext& context) {
  ErrorReport report(context);
  const StackId failure = report.CaptureFailure();
  if (!report.Open(Kind::kInvalidTag, address, 0, {kNoStack, kNoStack, failure})) return;
  report.log().Line(ALLOCATION " HAS INVALID TAG %" PRIx32 " (%s)", address, tag, context.function);
  report.AddFailureStack(failure);
}

void ReportCorruptedHeader(Block freed_block, const ErrorContext& context) {
  ErrorReport report(context);
  if (!report.Open(Kind::kHeader, freed_block.address(), 0, {})) return;
  report.log().Line(ALLOCATION " HAS CORRUPTED HEADER TAG 0x%" PRIx32 " AFTER FREE", freed_block.address(),
                    freed_block.tag());
}

}  // namespace mdtool
