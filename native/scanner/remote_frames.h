// Names the frames of the target's stacks. It reads build ids from the copy, whose file pages must be fetched on
// demand.
#pragma once

#include <deque>

#include "scanner/remote_image.h"
#include "unwind/modules.h"

namespace mdtool {

class RemoteFrames {
 public:
  RemoteFrames(const Target& target, const std::vector<RemoteImage>& images, const Mappings& mappings)
      : target_(target), images_(images), mappings_(mappings) {}

  // A line for each frame, after a `Build id of` line for each module that is new.
  void Append(Stack stack, TextBuffer& text);

  // Null where no file's image lies. For a new module it appends that line.
  Module* ModuleAt(uintptr_t pc, TextBuffer& text);

 private:
  void FindFile(const RemoteImage& image, const Mapping& mapping, Module& module) const;

  const Target& target_;
  const std::vector<RemoteImage>& images_;
  const Mappings& mappings_;
  std::deque<Module> modules_;
};

}  // namespace mdtool
