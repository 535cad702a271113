// malloc debug's options, as read from the environment.
#pragma once

#include <climits>
#include <cstddef>
#include <cstdint>

#include "unwind/stack.h"

namespace mdtool {

constexpr size_t kMaxTraceRecords = 50'000'000;

enum class GuardPageSide : uint8_t { kNone, kRear, kFront };

// A size or a count of 0 means that its option is off. Constant-initialized: malloc runs before any constructor.
struct Options {
  size_t front_guard_bytes = 0;  // A multiple of 16.
  size_t rear_guard_bytes = 0;
  size_t expand_bytes = 0;
  size_t fill_on_alloc_bytes = 0;  // SIZE_MAX for the whole block.
  size_t fill_on_free_bytes = 0;   // Implied by free_track.

  size_t free_track_blocks = 0;
  size_t free_track_frames = 16;

  size_t backtrace_frames = 0;  // Set by backtrace and by backtrace_enable_on_signal.
  size_t backtrace_size = 0;    // Already applied to the next two.
  size_t backtrace_min_size = 0;
  size_t backtrace_max_size = SIZE_MAX;
  bool backtrace_from_start = false;
  bool backtrace_enable_on_signal = false;
  bool backtrace_full = false;
  bool backtrace_dump_on_exit = false;

  size_t record_allocs_entries = 0;
  bool record_allocs_on_exit = false;

  GuardPageSide guard_page_side = GuardPageSide::kNone;
  bool guards_all_blocks = false;
  bool has_only_guard_pages = false;  // Then the other blocks are the next allocator's, with no header.

  bool verify_deallocation = false;
  bool leak_track = false;
  bool verify_pointers = false;  // Implied by every option that turns on Android's live table.
  bool check_unreachable_on_signal = false;
  bool check_unreachable_on_exit = false;
  bool log_contents = false;
  bool abort_on_error = false;
  bool verbose = false;
  bool log_allocator_stats_on_signal = false;
  bool log_allocator_stats_on_exit = false;

  int tracer = 0;  // MDTOOL_TRACER: the pid of a `run --every`, whose scanner needs leave to pause this process.

  char arguments_file[PATH_MAX] = {};  // MDTOOL_ARGUMENTS: where `run` wants each program's arguments.

  // Absolute, so that a program's chdir does not move them.
  char backtrace_dump_prefix[PATH_MAX] = {};
  char record_allocs_file[PATH_MAX] = {};

  bool has_guard_pages() const { return guard_page_side != GuardPageSide::kNone; }
  Unwinder unwinder() const { return backtrace_full ? Unwinder::kThorough : Unwinder::kFast; }
};

// Written only by LoadOptions.
extern Options options __attribute__((visibility("hidden")));

// Reads the environment, and opens the log if there is anything to do or to say. False where the shim is to pass
// straight through: no options, another program's name in the filter, or an error, which it has logged.
// It runs inside the first malloc, possibly before libc has set `environ`.
bool LoadOptions();

// Whether LIBC_DEBUG_MALLOC_PROGRAM and the globs in MDTOOL_PROGRAMS, one to a line, let a program be checked.
bool IsWantedProgram(const char* path);

// Whether a program that is started with these variables gets the shim, and writes to the same log.
bool IsPassedOnBy(char* const* variables);

// Null if it is unset or empty.
const char* VariableOf(const char* name);

// The program's name, as messages give it.
const char* ProgramName();

}  // namespace mdtool
