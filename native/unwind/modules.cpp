#include "unwind/modules.h"

#include <fcntl.h>
#include <sys/auxv.h>

#include <cstdlib>
#include <new>

#include "base/files.h"
#include "symbols/printable.h"
#include "unwind/loaded_image.h"
#include "unwind/stable_list.h"
#include "unwind/write_lock.h"

namespace mdtool {
namespace {

StableList<Module> modules;
uint64_t checked_loader_events;

// 7f2c4e028000-7f2c4e17d000 r-xp 00026000 fe:01 1054    /usr/lib/libc.so.6
std::string_view MappedPathAt(const char* maps, uintptr_t address) {
  for (const char* line = maps; *line != '\0';) {
    const char* line_end = strchrnul(line, '\n');
    char* rest = nullptr;
    const uintptr_t begin = strtoul(line, &rest, 16);
    if (address >= begin && address < strtoul(rest + 1, nullptr, 16)) {
      const char* path = std::find(line, line_end, '/');
      return {path, static_cast<size_t>(line_end - path)};
    }
    line = *line_end == '\0' ? line_end : line_end + 1;
  }
  return {};
}

// The loader's own name may be relative to a folder that the program has since left, so ask the kernel first.
void FindFile(const LoadedImage& image, TextBuffer& path, FileStamp& stamp) {
  constexpr std::string_view kDeleted = " (deleted)";
  TextBuffer maps;
  std::string_view name;
  if (ReadFile("/proc/self/maps", maps)) name = MappedPathAt(maps.data(), image.Extent().begin);
  const bool is_deleted =
      name.size() > kDeleted.size() && memcmp(name.end() - kDeleted.size(), kDeleted.data(), kDeleted.size()) == 0;
  if (is_deleted) name.remove_suffix(kDeleted.size());
  if (name.empty()) name = image.name;
  if (name.empty() && getauxval(AT_EXECFN) != 0) name = reinterpret_cast<const char*>(getauxval(AT_EXECFN));
  path.Append(name.data(), name.size());
  struct stat64 status;
  if (!is_deleted && stat64(path.data(), &status) == 0) stamp = FileStamp::Of(status);
}

bool IsImageOf(const Module& module, const LoadedImage& image) {
  return module.load_bias == image.load_bias && module.extent.end == image.Extent().end &&
         module.eh_frame_header == image.EhFrameHeader() && strcmp(module.loader_name, image.name) == 0 &&
         module.build == image.ReadBuildId();
}

Module* NewModule(const LoadedImage& image, const char* path, const FileStamp& stamp) {
  void* memory = AllocateForever(sizeof(Module));
  if (memory == nullptr) return nullptr;
  Module& module = *new (memory) Module{};
  module.id = modules.size() + 1;
  module.path = PrintableCopy(path);
  module.file_path = CopyForever(path);
  module.loader_name = CopyForever(image.name);
  module.build = image.ReadBuildId();
  module.build_id = module.build.hex;
  module.load_bias = image.load_bias;
  module.is_loaded = true;
  module.stamp = stamp;
  module.extent = image.Extent();
  module.eh_frame_header = image.EhFrameHeader();
  module.unwind_tables = image.SegmentAround(module.eh_frame_header);
  const auto* code = std::find_if(image.begin(), image.end(), [](const auto& segment) {
    return segment.p_type == PT_LOAD && (segment.p_flags & PF_X);
  });
  if (code != image.end()) module.code_file_offset = AlignDown(code->p_offset, getauxval(AT_PAGESZ));
  return module.file_path != nullptr && module.loader_name != nullptr && modules.Append(&module) ? &module : nullptr;
}

Module* Register(const LoadedImage& image) {
  TextBuffer path;
  FileStamp stamp{};
  FindFile(image, path, stamp);
  ScopedLock lock(unwinder_write_lock);
  // A library that comes back to its old place keeps its record, and so its stacks keep their ids.
  for (uint32_t i = 0; i < modules.size(); ++i) {
    Module& module = modules[i];
    if (IsImageOf(module, image) && module.stamp == stamp && strcmp(module.file_path, path.data()) == 0) {
      module.is_loaded = true;
      return &module;
    }
  }
  return NewModule(image, path.data(), stamp);
}

}  // namespace

size_t ModuleCount() { return modules.size(); }
const ModuleInfo& ModuleAt(size_t index) { return modules[index]; }
Module* ModuleWithId(ModuleId id) { return id == kNoModule ? nullptr : &modules[id - 1]; }

Module* FindModule(uintptr_t address) {
  for (uint32_t i = 0, count = modules.size(); i < count; ++i) {
    if (modules[i].extent.Contains(address) && modules[i].is_loaded) return &modules[i];
  }
  LoadedImage image;
  return FindLoadedImage(address, image) ? Register(image) : nullptr;
}

void CheckLoadedModules(void (*on_change)()) {
  // All of it runs inside one visit: the loader's lock, which is recursive, keeps the list still and other checks out.
  VisitLoadedImages([&](const dl_phdr_info& first) {
    const uint64_t loader_events = first.dlpi_adds + first.dlpi_subs;
    if (loader_events == checked_loader_events) return true;
    checked_loader_events = loader_events;
    for (uint32_t i = 0, count = modules.size(); i < count; ++i) {
      Module& module = modules[i];
      const auto is_it = [&](const dl_phdr_info& info) { return IsImageOf(module, LoadedImage::Of(info)); };
      if (module.is_loaded && !VisitLoadedImages(is_it)) module.is_loaded = false;
    }
    ScopedLock lock(unwinder_write_lock);
    on_change();
    return true;
  });
}

}  // namespace mdtool
