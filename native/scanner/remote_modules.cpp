#include "scanner/remote_modules.h"

#include <cinttypes>

#include "symbols/printable.h"

namespace mdtool {

Module* RemoteModules::ModuleAt(uintptr_t pc) {
  for (Module& module : modules_) {
    if (module.extent.Contains(pc)) return &module;
  }
  const Mapping* mapping = snapshot_.process.mappings.Find(pc);
  const RemoteImage* image = snapshot_.ImageAt(pc);
  if (image == nullptr || mapping == nullptr || !mapping->has_file) return nullptr;
  Module& module = modules_.emplace_back();
  module.extent = image->loaded().Extent();
  module.load_bias = image->loaded().load_bias;
  module.build = image->loaded().ReadBuildId();
  FindFile(*image, *mapping, module);
  return &module;
}

void RemoteModules::FindFile(const RemoteImage& image, const Mapping& mapping, Module& module) const {
  const Target& target = snapshot_.target;
  std::string path = mapping.name;
  const size_t deleted = path.rfind(" (deleted)");
  path = path.substr(0, deleted);
  module.path = PrintableCopy(path);
  module.file_path = "";
  // The first two reach a file that has been deleted or replaced, but the first takes privileges.
  char mapped_file[64];
  snprintf(mapped_file, sizeof mapped_file, "map_files/%" PRIxPTR "-%" PRIxPTR, mapping.range.begin, mapping.range.end);
  std::vector<std::string> candidates{target.ProcPath(mapped_file)};
  if (image.is_program()) candidates.push_back(target.ProcPath("exe"));
  if (deleted == std::string::npos || !module.build.empty()) candidates.push_back(target.ProcPath("root" + path));
  if (!module.build.empty()) candidates.push_back(path);
  for (const std::string& candidate : candidates) {
    struct stat64 status;
    if (stat64(candidate.c_str(), &status) != 0) continue;
    module.file_path = CopyForever(candidate);
    module.stamp = FileStamp::Of(status);
    return;
  }
}

}  // namespace mdtool
