// The three processes of a scan from inside:
//   1. The caller disables the allocator and clones the collector, which shares its memory.
//   2. The collector pauses the other threads, takes their registers and the mappings, forks the sweeper, lets the
//      threads go, and ends. With no other thread, or only parked ones, the caller does that itself. glibc cannot
//      be disabled, so the collector first lets each thread run out of its code.
//   3. The allocator is enabled again. The program goes on while the sweeper works in its copy, and sends the result.
#pragma once

#include "unreachable/scan/allocator.h"
#include "unreachable/scan/leak_record.h"
#include "unreachable/threads/calling_thread.h"

namespace mdtool {

// One at a time, and with cancellation off.
bool CollectAndSweep(const Allocator& allocator, const CallingThread& thread, size_t limit, bool confirms_leaks,
                     ScanResult& result);

// How long each of a scan's processes may take.
uint64_t ScanTimeoutSeconds();

}  // namespace mdtool
