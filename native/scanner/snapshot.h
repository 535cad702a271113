// The process as it was copied: what the steps after the pause share.
#pragma once

#include <map>
#include <string>
#include <vector>

#include "scanner/memory_copy.h"
#include "scanner/remote_image.h"
#include "unreachable/mark/roots.h"

namespace mdtool {

// From a module's path to a file that has more of its symbols.
using SymbolFiles = std::map<std::string, std::string>;

struct Snapshot {
  const Target& target;
  const std::vector<RemoteImage>& images;
  const ProcessState& process;
  const Allocator& allocator;
  const MemoryCopy& copy;
  std::string status;  // /proc/PID/status, as of the pause.
  uint64_t pause_microseconds;
  UnstoppedThreads unstopped;

  // Null where none is loaded. An image's bss is part of it.
  const RemoteImage* ImageAt(uintptr_t address) const {
    const auto holds = [&](const RemoteImage& image) { return image.loaded().Extent().Contains(address); };
    const auto found = std::find_if(images.begin(), images.end(), holds);
    return found == images.end() ? nullptr : &*found;
  }

  std::string FileNameOf(const RemoteImage& image) const {
    return image.is_program() ? target.program() : image.name().substr(image.name().rfind('/') + 1);
  }
};

}  // namespace mdtool
