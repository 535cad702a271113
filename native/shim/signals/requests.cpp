#include "shim/signals/requests.h"

#include <unistd.h>

#include <csignal>

#include "base/clock.h"
#include "base/files.h"
#include "base/log.h"
#include "base/scoped_errno.h"
#include "base/spin_lock.h"
#include "shim/heap/thread_state.h"
#include "shim/options/options.h"
#include "shim/output/outputs.h"
#include "shim/signals/chain.h"
#include "unreachable/scan/collection.h"

namespace mdtool {

std::atomic<bool> backtracing_is_on;
std::atomic<unsigned> pending_requests;

namespace {

struct Request {
  int below_sigrtmax;
  const char* purpose;
  const char* name;
  bool (*is_enabled)();
  void (*handler)(const Delivery& delivery);
  void (*serve)(const CallerFrame& caller);
};

// One thread serves at a time. Nobody waits for it: a request that finds it taken stays pending.
SpinLock serving;

unsigned BitOf(int signal) { return 1U << (SIGRTMAX - signal); }

void LeaveRequest(const Delivery& delivery) { pending_requests.fetch_or(BitOf(delivery.signal)); }

void ToggleBacktracing(const Delivery& /*delivery*/) { backtracing_is_on.store(!backtracing_is_on.load()); }

// An idle process should still write its trace. That is safe here unless the shim itself was interrupted, or there are
// frames to name, which takes locks and allocates.
void WriteTraceIfSafe(const Delivery& delivery) {
  const ScopedShimCall call;
  if (call.is_nested() || thread_state.pause_depth > 0 || options.backtrace_frames > 0 || !serving.TryLock()) {
    return LeaveRequest(delivery);
  }
  WriteTrace(Trigger::kSignal);
  serving.Unlock();
}

constexpr Request kRequests[] = {
    {19, "enable backtracing", "backtrace signal enable", [] { return options.backtrace_enable_on_signal; },
     ToggleBacktracing, nullptr},
    {18, "dump the allocation records", "record dump signal", [] { return options.record_allocs_entries > 0; },
     WriteTraceIfSafe, [](const CallerFrame&) { WriteTrace(Trigger::kSignal); }},
    {17, "dump the backtrace", "backtrace dump signal", [] { return options.backtrace_frames > 0; }, LeaveRequest,
     [](const CallerFrame&) { WriteHeapDump(Trigger::kSignal); }},
    {16, "check for unreachable memory", "unreachable signal", [] { return options.check_unreachable_on_signal; },
     LeaveRequest, [](const CallerFrame& caller) { CheckUnreachable(Trigger::kSignal, {caller}); }},
    {15, "log allocator stats", "log allocator stats signal", [] { return options.log_allocator_stats_on_signal; },
     LeaveRequest, [](const CallerFrame&) { LogAllocatorStats(); }},
};

}  // namespace

void ListenForRequests() {
  backtracing_is_on.store(options.backtrace_from_start);
  for (const Request& request : kRequests) {
    if (!request.is_enabled()) continue;
    const int signal = SIGRTMAX - request.below_sigrtmax;
    if (!ChainSignal(signal, {nullptr, request.handler, nullptr})) {
      LogWriter(Priority::kError).Line("Unable to set up %s function: %s", request.name, ErrorText(errno));
    } else if (options.verbose) {
      LogWriter(Priority::kInfo)
          .Line("%s: Run: 'kill -%d %d' to %s.", ProgramName(), signal, getpid(), request.purpose);
    }
  }
}

void ForgetRequests() {
  pending_requests.store(0);
  serving.Unlock();
}

void ServeLastRequests() {
  ServePendingRequests();
  for (const Deadline deadline(ScanTimeoutSeconds()); !serving.TryLock() && !deadline.HasPassed();)
    SleepMicroseconds(200);
}

void ServeRequests() {
  if (!serving.TryLock()) return;
  const ScopedErrnoRestore errno_restore;
  // The allocator call that came here counts as live stack: it may hold the only pointer to the block being freed.
  const CallerFrame caller = MDTOOL_CALLER_FRAME();
  const unsigned requests = pending_requests.exchange(0);
  for (const Request& request : kRequests) {
    if ((requests & BitOf(SIGRTMAX - request.below_sigrtmax)) != 0) request.serve(caller);
  }
  serving.Unlock();
}

}  // namespace mdtool
