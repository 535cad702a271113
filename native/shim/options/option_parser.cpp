#include "shim/options/option_parser.h"

#include <cinttypes>
#include <cstring>

#include "base/align.h"

namespace mdtool {
namespace {

// What follows an option's name.
struct Operand {
  enum Kind { kNone, kNumber, kRequiredNumber, kPath, kAll } kind;
  size_t default_value = 0;
  size_t min = 0;
  size_t max = 0;
};

constexpr Operand Number(size_t default_value, size_t min, size_t max) {
  return {Operand::kNumber, default_value, min, max};
}

constexpr Operand kFlag{Operand::kNone};
constexpr Operand kPath{Operand::kPath};
constexpr Operand kAll{Operand::kAll};
constexpr Operand kBlockSize{Operand::kRequiredNumber, 0, 1, SIZE_MAX};
constexpr Operand kGuardBytes = Number(32, 1, 16384);
constexpr Operand kFrames = Number(16, 1, kMaxFrames);
constexpr Operand kFillBytes = Number(SIZE_MAX, 1, SIZE_MAX);

// A stretch of the option string.
struct Word {
  const char* text;
  int length;

  bool Is(const char* name) const { return name != nullptr && strncmp(name, text, length) == 0 && name[length] == 0; }
};

struct Value {
  Word word;
  size_t number;
};

void Store(bool& flag, const Value&) { flag = true; }
void Store(size_t& number, const Value& value) { number = value.number; }
void Store(char (&path)[PATH_MAX], const Value& value) {
  memcpy(path, value.word.text, value.word.length);
  path[value.word.length] = 0;
}

// An effect: stores the value in each of the fields.
template <auto... kFields>
void Set(Options& options, const Value& value) {
  (Store(options.*kFields, value), ...);
}

template <GuardPageSide kSide>
void SetGuardPages(Options& options, const Value& value) {
  options.guard_page_side = kSide;
  options.guards_all_blocks = value.word.length != 0;
}

struct OptionRule {
  const char* name;
  const char* alias;
  Operand operand;
  void (*effect)(Options&, const Value&);
};

using O = Options;

// clang-format off
constexpr OptionRule kRules[] = {
    {"front_guard", nullptr, kGuardBytes, Set<&O::front_guard_bytes>},
    {"rear_guard", nullptr, kGuardBytes, Set<&O::rear_guard_bytes>},
    {"guard", nullptr, kGuardBytes, Set<&O::front_guard_bytes, &O::rear_guard_bytes>},
    {"backtrace", "bt", kFrames, Set<&O::backtrace_frames, &O::backtrace_from_start>},
    {"backtrace_enable_on_signal", "bt_en_on_sig", kFrames, Set<&O::backtrace_frames, &O::backtrace_enable_on_signal>},
    {"backtrace_dump_on_exit", "bt_dmp_on_ex", kFlag, Set<&O::backtrace_dump_on_exit>},
    {"backtrace_dump_prefix", "bt_dmp_pre", kPath, Set<&O::backtrace_dump_prefix>},
    {"backtrace_full", "bt_full", kFlag, Set<&O::backtrace_full>},
    {"backtrace_size", "bt_sz", kBlockSize, Set<&O::backtrace_size>},
    {"backtrace_min_size", "bt_min_sz", kBlockSize, Set<&O::backtrace_min_size>},
    {"backtrace_max_size", "bt_max_sz", kBlockSize, Set<&O::backtrace_max_size>},
    {"fill_on_alloc", nullptr, kFillBytes, Set<&O::fill_on_alloc_bytes>},
    {"fill_on_free", nullptr, kFillBytes, Set<&O::fill_on_free_bytes>},
    {"fill", nullptr, kFillBytes, Set<&O::fill_on_alloc_bytes, &O::fill_on_free_bytes>},
    {"expand_alloc", nullptr, Number(16, 1, 16384), Set<&O::expand_bytes>},
    {"free_track", nullptr, Number(100, 1, 16384), Set<&O::free_track_blocks>},
    {"free_track_backtrace_num_frames", nullptr, Number(16, 0, kMaxFrames), Set<&O::free_track_frames>},
    {"leak_track", nullptr, kFlag, Set<&O::leak_track>},
    {"record_allocs", nullptr, Number(8'000'000, 1, kMaxTraceRecords), Set<&O::record_allocs_entries>},
    {"record_allocs_file", nullptr, kPath, Set<&O::record_allocs_file>},
    {"record_allocs_on_exit", nullptr, kFlag, Set<&O::record_allocs_on_exit>},
    {"verify_pointers", nullptr, kFlag, Set<&O::verify_pointers>},
    {"abort_on_error", nullptr, kFlag, Set<&O::abort_on_error>},
    {"verbose", nullptr, kFlag, Set<&O::verbose>},
    {"check_unreachable_on_signal", nullptr, kFlag, Set<&O::check_unreachable_on_signal>},
    {"check_unreachable_on_exit", nullptr, kFlag, Set<&O::check_unreachable_on_exit>},
    {"log_contents", nullptr, kFlag, Set<&O::log_contents>},
    {"guard_pages", nullptr, kAll, SetGuardPages<GuardPageSide::kRear>},
    {"front_guard_pages", nullptr, kAll, SetGuardPages<GuardPageSide::kFront>},
    {"verify_deallocation", nullptr, kFlag, Set<&O::verify_deallocation>},
    {"log_allocator_stats_on_signal", nullptr, kFlag, Set<&O::log_allocator_stats_on_signal>},
    {"log_allocator_stats_on_exit", nullptr, kFlag, Set<&O::log_allocator_stats_on_exit>},
};
// clang-format on

// What options do to each other is settled last, so that their order does not matter.
void ApplyImplications(Options& parsed) {
  constexpr size_t kBlockAlignment = 16;
  parsed.front_guard_bytes = AlignUp(parsed.front_guard_bytes, kBlockAlignment);
  if (parsed.backtrace_size != 0) parsed.backtrace_min_size = parsed.backtrace_max_size = parsed.backtrace_size;
  if (parsed.free_track_blocks != 0 && parsed.fill_on_free_bytes == 0) parsed.fill_on_free_bytes = SIZE_MAX;
  if (parsed.backtrace_frames == 0) parsed.backtrace_dump_on_exit = false;
  if (parsed.record_allocs_entries == 0) parsed.record_allocs_on_exit = false;
  parsed.verify_pointers |= parsed.front_guard_bytes != 0 || parsed.rear_guard_bytes != 0 ||
                            parsed.backtrace_frames != 0 || parsed.free_track_blocks != 0 || parsed.leak_track ||
                            parsed.verify_deallocation;
  const bool changes_blocks =
      parsed.fill_on_alloc_bytes != 0 || parsed.fill_on_free_bytes != 0 || parsed.expand_bytes != 0;
  const bool lists_blocks = parsed.verify_pointers || parsed.record_allocs_entries != 0 ||
                            parsed.check_unreachable_on_exit || parsed.check_unreachable_on_signal;
  parsed.has_only_guard_pages = parsed.has_guard_pages() && !changes_blocks && !lists_blocks;
}

#define MDTOOL_SPACES " \t\n\v\f\r"

void SkipSpaces(const char*& text) { text += strspn(text, MDTOOL_SPACES); }

Word TakeWord(const char*& text, const char* delimiters) {
  const Word word{text, static_cast<int>(strcspn(text, delimiters))};
  text += word.length;
  SkipSpaces(text);
  return word;
}

// On failure, `reason` is what follows "bad value for option 'name'". strtol and strerror are avoided: they depend on
// the locale, which libc may not have set up yet.
bool ParseNumber(const Operand& operand, Value& value, TextBuffer& reason) {
  const char* next = value.word.text;
  const char* const end = next + value.word.length;
  if (next == end) {
    value.number = operand.default_value;
    return operand.kind != Operand::kRequiredNumber;
  }
  const bool has_minus = *next == '-';
  if (has_minus || *next == '+') ++next;
  const char* const digits = next;
  int64_t number = 0;
  for (; next < end && *next >= '0' && *next <= '9'; ++next) {
    const int digit = *next - '0';
    if (number > (INT64_MAX - digit) / 10) {
      reason.Printf(": Numerical result out of range");
      return false;
    }
    number = number * 10 + digit;
  }
  if (next == digits) return false;

  if (next != end) {
    reason.Printf(", non space found after option: %.*s", static_cast<int>(end - next), next);
  } else if (has_minus && number != 0) {
    reason.Printf(", value cannot be negative: -%" PRId64, number);
  } else if (static_cast<uint64_t>(number) < operand.min) {
    reason.Printf(", value must be >= %zu: %" PRId64, operand.min, number);
  } else if (static_cast<uint64_t>(number) > operand.max) {
    reason.Printf(", value must be <= %zu: %" PRId64, operand.max, number);
  } else {
    value.number = static_cast<size_t>(number);
    return true;
  }
  return false;
}

bool ParseValue(Word name, const Operand& operand, Value& value, TextBuffer& error) {
  TextBuffer reason;
  if (operand.kind == Operand::kNone) {
    if (value.word.length == 0) return true;
    error.Printf("value set for option '%.*s' which does not take a value", name.length, name.text);
    return false;
  }
  if (operand.kind == Operand::kPath) {
    if (value.word.length < PATH_MAX) return true;
    reason.Printf(": File name too long");
  } else if (operand.kind == Operand::kAll) {
    if (value.word.length == 0 || value.word.Is("all")) return true;
    reason.Printf(", value must be all: %.*s", value.word.length, value.word.text);
  } else if (ParseNumber(operand, value, reason)) {
    return true;
  }
  error.Printf("bad value for option '%.*s'%s", name.length, name.text, reason.data());
  return false;
}

const OptionRule* RuleNamed(Word name) {
  for (const OptionRule& rule : kRules) {
    if (name.Is(rule.name) || name.Is(rule.alias)) return &rule;
  }
  return nullptr;
}

}  // namespace

bool ParseOptions(const char* text, Options& parsed, TextBuffer& error) {
  for (SkipSpaces(text); *text != 0;) {
    const Word name = TakeWord(text, "=" MDTOOL_SPACES);
    Value value{{text, 0}, 0};
    if (*text == '=') {
      SkipSpaces(++text);
      value.word = TakeWord(text, MDTOOL_SPACES);
    }
    const OptionRule* rule = RuleNamed(name);
    if (rule == nullptr) {
      error.Printf("unknown option %.*s", name.length, name.text);
      return false;
    }
    if (!ParseValue(name, rule->operand, value, error)) return false;
    rule->effect(parsed, value);
  }
  ApplyImplications(parsed);
  return true;
}

}  // namespace mdtool
