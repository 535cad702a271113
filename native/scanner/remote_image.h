// The target's program and libraries, read from its memory: their files may be gone, replaced or out of reach.
#pragma once

#include <vector>

#include "base/dynamic_symbols.h"
#include "scanner/target.h"
#include "unwind/loaded_image.h"

namespace mdtool {

class RemoteImage {
 public:
  RemoteImage(const Target& target, std::string name, uintptr_t load_bias, uintptr_t dynamic_section,
              std::vector<ElfW(Phdr)> segments);

  // The address of a symbol that it defines and exports, or 0.
  uintptr_t Find(const char* symbol) const;
  AddressRange Code() const;

  const std::string& name() const { return name_; }
  bool is_program() const { return name_.empty(); }
  // Where the loader keeps its list, or 0.
  uintptr_t loader_state() const { return symbols_.Value(DT_DEBUG) != 0 ? symbols_.Value(DT_DEBUG) : Find("_r_debug"); }
  LoadedImage loaded() const { return {name_.c_str(), load_bias_, segments_.data(), segments_.size()}; }

 private:
  const Target* target_;
  std::string name_;
  uintptr_t load_bias_;
  std::vector<ElfW(Phdr)> segments_;
  DynamicSymbols<Target> symbols_;
};

// In the order in which the loader looks for a symbol. Empty for a static program.
std::vector<RemoteImage> ListImages(const Target& target);

}  // namespace mdtool
