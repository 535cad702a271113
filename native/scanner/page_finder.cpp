#include "scanner/page_finder.h"

#include <sys/ioctl.h>

#include <cinttypes>

namespace mdtool {
namespace {

// The PAGEMAP_SCAN request of Linux 6.7, which older headers lack. It steps over empty page tables.
struct ScanRequest {
  uint64_t size, flags, start, end, walk_end, regions, region_count, max_pages;
  uint64_t inverted, required, any_of, reported;
};
struct ScanRegion {
  uint64_t start, end, categories;
};
constexpr uint64_t kIsFile = 1 << 2, kIsPresent = 1 << 3, kIsSwapped = 1 << 4, kIsZeroPage = 1 << 5;
// A page of MADV_GUARD_INSTALL shows as swapped, and cannot be read. Linux tells it apart from 6.15.
constexpr uint64_t kIsGuard = 1 << 8;

}  // namespace

bool PageFinder::AddWritten(const Mapping& mapping, std::vector<AddressRange>& runs) {
  const size_t known = runs.size();
  // A kernel refuses a category that it does not know.
  for (const uint64_t unwanted : {kIsZeroPage | kIsGuard, kIsZeroPage}) {
    if (AskForRuns(mapping, unwanted, runs)) return true;
    runs.resize(known);
  }
  return IsUntouched(mapping) || ReadEntries(mapping, runs);
}

bool PageFinder::AskForRuns(const Mapping& mapping, uint64_t unwanted, std::vector<AddressRange>& runs) {
  ScanRegion regions[256];
  ScanRequest request{};
  request.size = sizeof request;
  request.end = mapping.range.end;
  request.regions = reinterpret_cast<uintptr_t>(regions);
  request.region_count = std::size(regions);
  request.inverted = request.required = unwanted | (mapping.has_file && !mapping.is_shared ? kIsFile : 0);
  request.any_of = kIsPresent | kIsSwapped;
  for (request.start = mapping.range.begin; request.start < request.end; request.start = request.walk_end) {
    const int count = ioctl(pagemap_.file().descriptor(), _IOWR('f', 16, ScanRequest), &request);
    if (count < 0) return false;
    for (int i = 0; i < count; ++i) {
      runs.push_back({static_cast<uintptr_t>(regions[i].start), static_cast<uintptr_t>(regions[i].end)});
    }
  }
  return true;
}

// The entries of a large reservation take longer to read than the kernel's sums for all mappings.
bool PageFinder::IsUntouched(const Mapping& mapping) {
  constexpr size_t kLargeBytes = 1 << 30;
  if (mapping.range.size() < kLargeBytes) return false;
  if (smaps_.empty()) smaps_ = "\n" + TextOfFile(target_.ProcPath("smaps"));
  char heading[40];
  snprintf(heading, sizeof heading, "\n%08" PRIxPTR "-%08" PRIxPTR " ", mapping.range.begin, mapping.range.end);
  const size_t start = smaps_.find(heading);
  if (start == std::string::npos) return false;
  const std::string sums = smaps_.substr(start, smaps_.find("\nVmFlags:", start) - start);
  return NumberAfter(sums, mapping.is_shared ? "\nRss:" : "\nAnonymous:") == 0 && NumberAfter(sums, "\nSwap:") == 0;
}

bool PageFinder::ReadEntries(const Mapping& mapping, std::vector<AddressRange>& runs) {
  for (uintptr_t page = mapping.range.begin; page < mapping.range.end; page += pagemap_.page_bytes()) {
    if (!pagemap_.Load(page)) return false;
    if (!pagemap_.IsWritten(page, mapping.is_shared)) continue;
    if (runs.empty() || runs.back().end != page || page == mapping.range.begin) runs.push_back({page, page});
    runs.back().end += pagemap_.page_bytes();
  }
  return true;
}

}  // namespace mdtool
