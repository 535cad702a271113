// The target's memory, at the same addresses in this process. It is never unmapped: a process makes one copy.
#pragma once

#include <map>
#include <vector>

#include "scanner/target.h"

namespace mdtool {

class MemoryCopy {
 public:
  explicit MemoryCopy(const Target& target) : target_(target) {}

  // While the target runs: reserves its ranges and faults in the pages that will be needed.
  bool Prepare(Failure& failure);
  // While it is paused: copies the pages that it has written.
  bool Take(const Mappings& mappings, Failure& failure);

  // From now on, touching a page that is still its file's fetches it from the target. Other faults go to the handler
  // that was there before. `mappings` must stay.
  void FetchFilePagesOnDemand(const Mappings& mappings) const;

  // A failure was due to the scanner's own mappings, which another layout puts elsewhere.
  bool has_collided() const { return has_collided_; }
  // By rising address: the pages that Take has copied, which are those in memory or in swap that are no file's.
  const std::vector<AddressRange>& written() const { return written_; }
  size_t bytes() const { return bytes_; }
  size_t skipped_pages() const { return skipped_pages_; }

 private:
  bool Mirror(const Mappings& mappings, std::vector<AddressRange>& written, Failure& failure);
  bool Reserve(AddressRange range, Failure& failure);

  const Target& target_;
  std::map<uintptr_t, uintptr_t> reserved_;  // From each range's end to its beginning.
  std::vector<AddressRange> written_;
  bool has_collided_ = false;
  size_t bytes_ = 0;
  size_t skipped_pages_ = 0;
};

}  // namespace mdtool
