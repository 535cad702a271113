// The programs and libraries that stacks have passed through. A record outlives its module.
#pragma once

#include <sys/stat.h>

#include <atomic>

#include "symbols/frame_text.h"
#include "unwind/build_id.h"

namespace mdtool {

class SymbolTable;

// Tells one file from another where there is no build id.
struct FileStamp {
  uint64_t inode, bytes, modified_seconds, modified_nanoseconds;

  static FileStamp Of(const struct stat64& status) {
    return {status.st_ino, static_cast<uint64_t>(status.st_size), static_cast<uint64_t>(status.st_mtim.tv_sec),
            static_cast<uint64_t>(status.st_mtim.tv_nsec)};
  }
  bool operator==(const FileStamp& other) const { return memcmp(this, &other, sizeof other) == 0; }
};

using ModuleId = uint32_t;
constexpr ModuleId kNoModule = 0;

struct Module : ModuleInfo {
  ModuleId id;
  const char* file_path;  // Unlike `path`, fit to open and not to print.
  const char* loader_name;
  BuildId build;
  FileStamp stamp;
  AddressRange extent;
  uintptr_t code_file_offset;
  uintptr_t eh_frame_header;
  AddressRange unwind_tables;
  std::atomic<SymbolTable*> symbols;
  std::atomic<pid_t> build_id_logged_by;
};

// Null for kNoModule.
Module* ModuleWithId(ModuleId id);

// The loaded module at an address that is in use, or null. May take the loader's lock and the write lock.
Module* FindModule(uintptr_t address);

// Clears `is_loaded` of the modules that have gone. If anything was loaded or unloaded since the last call, it then
// calls `on_change` under the write lock.
void CheckLoadedModules(void (*on_change)());

}  // namespace mdtool
