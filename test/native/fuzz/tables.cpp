// Fuzzes the reader of unwind tables. An input is a Query, and then the segment that holds the tables.
#include <sys/mman.h>

#include <cstring>

#include "harness.h"
#include "unwind/eh_frame.h"

using namespace mdtool;

namespace {

// Offsets count from the start of the segment.
struct Query {
  int32_t pc_offset;
  uint16_t header_offset;
  uint16_t kept_bytes;  // Where to cut the segment short.
};

constexpr size_t kWindowBytes = 1 << 16;

// In the order of FrameRule::Kind.
Outcome outcomes[] = {{"from_sp"}, {"from_fp"}, {"outermost"}, {"unknown"}, {"complex"}};

// Memory with nothing readable within a 32-bit offset. ASan alone would miss a read that jumps over its red zones.
char* MapFencedWindow() {
  constexpr size_t kFenceBytes = size_t{1} << 32;
  // The reader compares addresses, and libFuzzer learns from comparisons: a seeded run repeats only at one address.
  void* const preferred = reinterpret_cast<void*>(uintptr_t{1} << 45);
  void* const fence = mmap(preferred, 2 * kFenceBytes + kWindowBytes, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  REQUIRE(fence != MAP_FAILED);
  char* const window = static_cast<char*>(fence) + kFenceBytes;
  REQUIRE(mprotect(window, kWindowBytes, PROT_READ | PROT_WRITE) == 0);
  return window;
}

// What the walk takes on trust.
void CheckRule(FrameRule rule) {
  REQUIRE(rule.kind() <= FrameRule::kComplex);
  if (rule.kind() != FrameRule::kFromSp && rule.kind() != FrameRule::kFromFp) return;
  REQUIRE(rule.cfa_offset() % kWordBytes == 0);
  REQUIRE(rule.return_address_slot() < 0 && rule.fp_slot() <= 0);
  if (rule.kind() == FrameRule::kFromFp) return;
  const intptr_t frame_words = rule.cfa_offset() / kWordBytes;
  REQUIRE(-rule.return_address_slot() <= frame_words && -rule.fp_slot() <= frame_words);
}

FrameRule CheckedRuleAt(char* place, const char* segment, size_t bytes, const Query& query) {
  memcpy(place, segment, bytes);
  const auto begin = reinterpret_cast<uintptr_t>(place);
  const FrameRule rule = ReadFrameRule({begin, begin + bytes}, begin + query.header_offset, begin + query.pc_offset);
  CheckRule(rule);
  return rule;
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const char* data, size_t size) {
  static char* const window = MapFencedWindow();
  Query query;
  if (size < sizeof query || size > kWindowBytes) return 0;
  memcpy(&query, data, sizeof query);
  const char* const segment = data + sizeof query;
  const size_t bytes = size - sizeof query;
  const size_t kept_bytes = query.kept_bytes % (bytes + 1);

  // Against each fence in turn, so that one byte too far either way is a fault.
  CheckedRuleAt(window + kWindowBytes - bytes, segment, bytes, query);
  CheckedRuleAt(window + kWindowBytes - kept_bytes, segment, kept_bytes, query);
  const FrameRule whole = CheckedRuleAt(window, segment, bytes, query);
  ++outcomes[whole.kind()].count;

  // A table that is cut short may cost a rule, but must never give another.
  const FrameRule cut = CheckedRuleAt(window, segment, kept_bytes, query);
  REQUIRE(cut.bits == whole.bits || cut.kind() == FrameRule::kComplex);
  return 0;
}
