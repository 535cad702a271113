// Carries a scan's result from the sweeper to the thread that asked.
#pragma once

#include "base/clock.h"
#include "unreachable/scan/leak_record.h"

namespace mdtool {

void SendResult(int descriptor, const ScanResult& result);

// False if the pipe closes early or the deadline passes.
bool ReceiveResult(int descriptor, const Deadline& deadline, ScanResult& result);

}  // namespace mdtool
