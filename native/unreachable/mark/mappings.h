// A process's address space, as /proc/PID/maps or smaps tells it.
#pragma once

#include "base/address_range.h"
#include "base/text_buffer.h"

namespace mdtool {

struct Mapping {
  AddressRange range;
  uint64_t file_offset;
  const char* name;
  bool is_readable;
  bool is_writable;
  bool is_executable;
  bool is_shared;
  bool has_file;
  bool is_left_out_of_fork;  // Only smaps tells.

  bool NameStartsWith(const char* prefix) const { return strncmp(name, prefix, strlen(prefix)) == 0; }
  // [vdso], [vvar] and the like.
  bool IsKernels() const { return NameStartsWith("[v") || NameStartsWith("[uprobes"); }
  bool IsDevice() const { return NameStartsWith("/dev/") && !NameStartsWith("/dev/zero"); }
};

class Mappings {
 public:
  bool Read(const char* path);
  // For the calling process, whose mappings change as the list grows.
  bool ReadOwn(const char* path);

  // Null where nothing is mapped.
  const Mapping* Find(uintptr_t address) const;
  // Not the kernel's pages or a device's: some of them fault, and a copy from outside has none.
  bool CanRead(uintptr_t address, size_t size) const;

  // By rising address.
  const Mapping* begin() const { return mappings_.begin(); }
  const Mapping* end() const { return mappings_.end(); }

 private:
  TextBuffer text_;
  PrivateVector<Mapping> mappings_;
};

}  // namespace mdtool
