// To a system call, a stop by ptrace looks like a signal. The kernel resumes most calls afterwards, but not all.
#pragma once

#include <optional>

#include "unreachable/threads/thread_status.h"

namespace mdtool {

// arm64 overwrites a call's first argument before a tracer can see it.
#if defined(__aarch64__)
constexpr bool kCanRepeatCalls = false;
#else
constexpr bool kCanRepeatCalls = true;
#endif

enum class StopEffect {
  kNone,
  kRestartsTimeout,  // It fails with EINTR. It can be repeated, and then waits for all of its time again.
  kCutsTransfer,     // It returns the count so far. The rest can be moved by further calls.
  kUnknown,
};

// What a stop would do to a call that a thread sleeps in.
StopEffect EffectOfStop(ThreadId thread, const SystemCall& call);

// For a call of a stopped thread that has moved `done_bytes`, and would not have returned yet if left alone.
// Gives a call that moves the next part, or nothing if there is none.
std::optional<SystemCall> RestOfTransfer(ThreadId thread, const SystemCall& call, size_t done_bytes);

// A count that rises when this call returns, where the kernel keeps one.
std::optional<uint64_t> CountOfReturns(ThreadId thread, const SystemCall& call);

}  // namespace mdtool
