// Which pages of the target hold something that it wrote.
#pragma once

#include <vector>

#include "base/pagemap.h"
#include "scanner/target.h"

namespace mdtool {

class PageFinder {
 public:
  explicit PageFinder(const Target& target) : target_(target), pagemap_(target.ProcPath("pagemap").c_str()) {}

  // Appends them as runs, by rising address. Of shared memory, every page that the target has in use counts.
  bool AddWritten(const Mapping& mapping, std::vector<AddressRange>& runs);

 private:
  bool AskForRuns(const Mapping& mapping, uint64_t unwanted, std::vector<AddressRange>& runs);
  bool ReadEntries(const Mapping& mapping, std::vector<AddressRange>& runs);
  bool IsUntouched(const Mapping& mapping);

  const Target& target_;
  Pagemap pagemap_;
  std::string smaps_;
};

}  // namespace mdtool
