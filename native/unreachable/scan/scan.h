// A scan of this process, from its first log line to its last.
#pragma once

#include "unreachable/scan/allocator.h"
#include "unreachable/scan/leak_record.h"
#include "unreachable/threads/calling_thread.h"

namespace mdtool {

struct ScanRequest {
  const Allocator* allocator;
  CallingThread thread;
  size_t limit;
  const char* trigger = "request";  // Or "exit".
  // The caller gets only a yes or a no, and cannot be told that a leak may be false.
  bool confirms_leaks = false;
};

// Logs the totals or the failure, and hands the result to `use` either way. Scans take turns until `use` has returned,
// and the stack is wiped afterwards, since the address of a leak in a live frame would hide it from the next scan.
bool ScanThisProcess(const ScanRequest& request, void (*use)(const ScanResult&, void*), void* argument);

template <typename Use>
bool ScanThisProcess(const ScanRequest& request, Use use) {
  const auto call = [](const ScanResult& result, void* erased) { (*static_cast<Use*>(erased))(result); };
  return ScanThisProcess(request, call, &use);
}

}  // namespace mdtool
