#pragma once

#include "scanner/remote_image.h"
#include "unreachable/scan/allocator.h"
#include "unreachable/scan/leak_record.h"

namespace mdtool {

struct Report {
  const Target& target;
  const std::vector<RemoteImage>& images;
  const Mappings& mappings;
  const Allocator& allocator;
  const ScanResult& result;
  uint64_t pause_microseconds;
};

// In the log form, on standard output. False, with errno, if it cannot be written.
bool PrintReport(const Report& report, bool with_contents);

}  // namespace mdtool
