// The process that is scanned, as /proc and process_vm_readv show it. Nothing here stops or changes it.
#pragma once

#include <sys/types.h>

#include <optional>
#include <string>

#include "base/files.h"
#include "unreachable/mark/mappings.h"
#include "unreachable/scan/failure.h"

namespace mdtool {

// Empty if it cannot be read.
std::string TextOfFile(const std::string& path);
// The number after `label` in a text such as /proc/meminfo, or 0.
uint64_t NumberAfter(const std::string& text, const char* label);

class Target {
 public:
  explicit Target(pid_t pid) : pid_(pid) {}

  // False if it is no process that can be scanned.
  bool Open(Failure& failure);

  pid_t pid() const { return pid_; }
  // Printable.
  const char* program() const { return program_; }
  std::string ProcPath(const std::string& name) const { return "/proc/" + std::to_string(live_tid_) + "/" + name; }

  bool ReadMappings(Mappings& mappings, Failure& failure) const;
  // Also pages that the process has protected. Safe in a signal handler.
  bool Read(uintptr_t address, void* buffer, size_t size) const;
  // Zero where it cannot be read.
  template <typename T>
  T ValueAt(uintptr_t address) const {
    T value{};
    return Read(address, &value, sizeof value) ? value : T{};
  }
  // Empty if it cannot be read or is too long.
  std::string StringAt(uintptr_t address) const;
  bool HasStringAt(uintptr_t address, const char* text) const { return StringAt(address) == text; }
  // As getauxval gives it.
  uintptr_t AuxiliaryValue(uintptr_t type) const;

  bool FailForEnd(Failure& failure) const;

 private:
  bool FindLiveThread();
  bool CheckArchitecture(Failure& failure) const;

  const pid_t pid_;
  pid_t live_tid_ = pid_;  // The first thread can end before the others, and then shows no memory.
  const char* program_ = "";
  std::optional<File> memory_;
};

}  // namespace mdtool
