#include "shim/output/errors.h"

#include <cinttypes>
#include <cstdlib>

#include "base/log.h"
#include "base/scoped_errno.h"
#include "shim/heap/quarantine.h"
#include "shim/heap/thread_state.h"
#include "symbols/frame_text.h"
#include "unwind/hash_slots.h"

#define ALLOCATION "+++ ALLOCATION 0x%" PRIxPTR

namespace mdtool {
namespace {

// The lines of one report, between its banners.
class ErrorReport {
 public:
  explicit ErrorReport(const ErrorContext& context, bool aborts = options.abort_on_error)
      : context_(context), aborts_(aborts) {
    log_.Line("%s", kBanner);
  }
  ~ErrorReport() {
    log_.Line("%s", kBanner);
    log_.Flush();
    if (aborts_) abort();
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
  const bool aborts_;
  LogWriter log_{Priority::kError};
};

void AddChangedBytes(const Damage& damage, LogWriter& log) {
  const size_t listed = std::min(damage.changed_count, Damage::kMaxListedBytes);
  for (size_t i = 0; i < listed; ++i) {
    log.Line("  allocation[%td] = 0x%02x (expected 0x%02x)", damage.offsets[i], damage.values[i], damage.expected[i]);
  }
  if (damage.changed_count > listed) log.Line("  and %zu more changed bytes", damage.changed_count - listed);
}

// Once it is full, it takes every key for a new one.
class KeySet {
 public:
  bool Add(uint64_t key) { return Probe(key, true); }
  bool Contains(uint64_t key) { return !Probe(key, false); }

 private:
  static constexpr int kBits = 13, kMostProbes = 64;

  // True if the key was not there.
  bool Probe(uint64_t key, bool adds) {
    const uint64_t hash = Scramble(key + 1);
    for (int probe = 0; probe < kMostProbes; ++probe) {
      std::atomic<uint64_t>& slot = hashes_[((hash >> (64 - kBits)) + probe) % (1 << kBits)];
      uint64_t found = slot;
      if (found == 0 && (!adds || slot.compare_exchange_strong(found, hash))) return true;
      if (found == hash) return false;
    }
    return true;
  }

  std::atomic<uint64_t> hashes_[1 << kBits];
};

KeySet reported_places;
KeySet caught_writes;

uint64_t WriteKey(Pattern::Kind kind, StackId allocation_stack) {
  return uint64_t{allocation_stack} << 2 | static_cast<int>(kind);
}

Pattern::Kind KindOf(const BadAccess& access) {
  if (access.is_freed) return Pattern::Kind::kFreed;
  return access.offset < 0 ? Pattern::Kind::kFrontGuard : Pattern::Kind::kRearGuard;
}

}  // namespace

bool IsFirstTime(Once kind, uint64_t place) { return reported_places.Add(place << 2 | static_cast<int>(kind)); }

void NoteWriteWasCaught(const BadAccess& access) {
  const StackId stack = access.block.report_stack();
  if (stack != kNoStack) caught_writes.Add(WriteKey(KindOf(access), stack));
}

void ReportBadAccess(const BadAccess& access, StackId stack, const ErrorContext& context) {
  const Block block = access.block;
  ErrorReport report(context, false);
  report.log().Line(ALLOCATION " SIZE %zu HAD AN INVALID %s AT OFFSET %td%s", block.address(), block.size(),
                    access.is_write ? "WRITE" : "READ", access.offset, access.is_freed ? " AFTER FREE" : "");
  if (access.is_freed) report.AddStack("Backtrace at time of free:", block.free_stack());
  report.AddStack("Backtrace at time of failure:", stack);
  report.AddAllocationStack(block.report_stack());
}

void ReportMismatch(Block block, const Deallocation& deallocation, const ErrorContext& context) {
  const Origin origin = block.origin();
  TextBuffer text;
  text.Printf("%s", origin == Origin::kMalloc ? "malloc" : origin == Origin::kNew ? "new" : "new[]");
  if (block.alignment() > kMinAlignment) text.Printf(" ALIGNED TO %zu", block.alignment());
  text.Printf(" WAS RELEASED BY %s", deallocation.function);
  if (deallocation.size != 0) text.Printf(" OF SIZE %zu", deallocation.size);
  if (deallocation.alignment != 0) text.Printf(" ALIGNED TO %zu", deallocation.alignment);
  ErrorReport report(context);
  report.log().Line(ALLOCATION " SIZE %zu FROM %s", block.address(), block.size(), text.data());
  report.AddFailureStack();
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
  const uint64_t write = WriteKey(damage.kind, damage.allocation_stack);
  if (caught_writes.Contains(write)) {
    // The one thing that a caught overflow has not told is its free, which a suppression may name.
    const bool tells_free = damage.kind != Pattern::Kind::kFreed && context.caller != nullptr && !context.is_nested;
    if (!tells_free || !IsFirstTime(Once::kFreeAfterWrite, write)) return;
  }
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

void ReportFreeAfterCaughtWrite(Block block, const ErrorContext& context) {
  for (const Pattern::Kind kind : {Pattern::Kind::kFrontGuard, Pattern::Kind::kRearGuard}) {
    if (caught_writes.Contains(WriteKey(kind, block.report_stack()))) ReportDamage(Damage(block, kind), context);
  }
}

void ReportBadPointer(uintptr_t address, const ErrorContext& context) {
  ErrorReport report(context);
  const std::optional<FreedBlock> freed = FindFreedBlock(address);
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
