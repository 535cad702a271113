#include "scanner/remote_frames.h"

#include <cinttypes>

#include "symbols/printable.h"

namespace mdtool {

void RemoteFrames::Append(Stack stack, TextBuffer& text) {
  for (size_t frame = 0; frame < stack.depth; ++frame) ModuleAt(stack.pcs[frame], text);
  for (size_t frame = 0; frame < stack.depth; ++frame) {
    AppendFrameLine(ModuleAt(stack.pcs[frame], text), stack.pcs[frame], frame, Unwinder::kFast, text);
    text.Append("\n", 1);
  }
}

Module* RemoteFrames::ModuleAt(uintptr_t pc, TextBuffer& text) {
  for (Module& module : modules_) {
    if (module.extent.Contains(pc)) return &module;
  }
  const Mapping* mapping = mappings_.Find(pc);
  const auto holds_pc = [&](const RemoteImage& image) { return image.loaded().Extent().Contains(pc); };
  const auto image = std::find_if(images_.begin(), images_.end(), holds_pc);
  if (image == images_.end() || mapping == nullptr || !mapping->has_file) return nullptr;
  Module& module = modules_.emplace_back();
  module.extent = image->loaded().Extent();
  module.load_bias = image->loaded().load_bias;
  module.build = image->loaded().ReadBuildId();
  FindFile(*image, *mapping, module);
  if (!module.build.empty()) text.Printf("Build id of %s: %s\n", module.path, module.build.hex);
  return &module;
}

void RemoteFrames::FindFile(const RemoteImage& image, const Mapping& mapping, Module& module) const {
  std::string path = mapping.name;
  const size_t deleted = path.rfind(" (deleted)");
  path = path.substr(0, deleted);
  module.path = PrintableCopy(path);
  module.file_path = "";
  // The first two reach a file that has been deleted or replaced, but the first takes privileges.
  char mapped_file[64];
  snprintf(mapped_file, sizeof mapped_file, "map_files/%" PRIxPTR "-%" PRIxPTR, mapping.range.begin, mapping.range.end);
  std::vector<std::string> candidates{target_.ProcPath(mapped_file)};
  if (image.is_program()) candidates.push_back(target_.ProcPath("exe"));
  if (deleted == std::string::npos || !module.build.empty()) candidates.push_back(target_.ProcPath("root" + path));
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
