#include "scanner/page_finder.h"

#include <fcntl.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <algorithm>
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

PageFinder::PageFinder(const Target& target)
    : target_(target), pagemap_(target.ProcPath("pagemap").c_str(), O_RDONLY) {}

bool PageFinder::AddWritten(const Mapping& mapping, std::vector<AddressRange>& runs) {
  const size_t known = runs.size();
  // A kernel refuses a category that it does not know.
  for (const uint64_t unwanted : {kIsZeroPage | kIsGuard, kIsZeroPage}) {
    if (AskForRuns(mapping, unwanted, runs)) return true;
    runs.resize(known);
  }
  return IsUntouched(mapping) || ReadEntries(mapping, runs);
}

bool PageFinder::AskForRuns(const Mapping& mapping, uint64_t unwanted, std::vector<AddressRange>& runs) const {
  ScanRegion regions[256];
  ScanRequest request{};
  request.size = sizeof request;
  request.end = mapping.range.end;
  request.regions = reinterpret_cast<uintptr_t>(regions);
  request.region_count = std::size(regions);
  request.inverted = request.required = unwanted | (mapping.has_file && !mapping.is_shared ? kIsFile : 0);
  request.any_of = kIsPresent | kIsSwapped;
  for (request.start = mapping.range.begin; request.start < request.end; request.start = request.walk_end) {
    const int count = ioctl(pagemap_.descriptor(), _IOWR('f', 16, ScanRequest), &request);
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

bool PageFinder::ReadEntries(const Mapping& mapping, std::vector<AddressRange>& runs) const {
  constexpr uint64_t kPresentOrSwapped = uint64_t{3} << 62, kFilePage = uint64_t{1} << 61, kGuard = uint64_t{1} << 58;
  const uint64_t unwanted = kGuard | (mapping.is_shared ? 0 : kFilePage);
  const size_t page_bytes = getpagesize();
  uint64_t entries[4096];
  for (uintptr_t page = mapping.range.begin; page < mapping.range.end;) {
    const size_t count = std::min<size_t>(std::size(entries), (mapping.range.end - page) / page_bytes);
    const auto bytes = static_cast<ssize_t>(count * sizeof *entries);
    const auto offset = static_cast<off64_t>(page / page_bytes * sizeof *entries);
    if (pread64(pagemap_.descriptor(), entries, bytes, offset) != bytes) return false;
    for (size_t i = 0; i < count; ++i, page += page_bytes) {
      if ((entries[i] & kPresentOrSwapped) == 0 || (entries[i] & unwanted) != 0) continue;
      if (runs.empty() || runs.back().end != page || page == mapping.range.begin) runs.push_back({page, page});
      runs.back().end += page_bytes;
    }
  }
  return true;
}

}  // namespace mdtool
