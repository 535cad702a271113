// The target's modules, for naming addresses. It reads build ids from the copy, whose file pages must be fetched on
// demand.
#pragma once

#include <deque>

#include "scanner/snapshot.h"
#include "unwind/modules.h"

namespace mdtool {

class RemoteModules {
 public:
  explicit RemoteModules(const Snapshot& snapshot) : snapshot_(snapshot) {}

  // Null where no file's image lies.
  Module* ModuleAt(uintptr_t pc);

 private:
  void FindFile(const RemoteImage& image, const Mapping& mapping, Module& module) const;

  const Snapshot& snapshot_;
  std::deque<Module> modules_;
};

}  // namespace mdtool
