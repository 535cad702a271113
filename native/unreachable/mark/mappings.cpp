#include "unreachable/mark/mappings.h"

#include <algorithm>
#include <cerrno>

#include "base/files.h"

namespace mdtool {
namespace {

// Reads hex digits and the separator after them. By hand, since strtoull needs the thread's locale.
uint64_t TakeHex(char*& next) {
  uint64_t value = 0;
  for (; (*next >= '0' && *next <= '9') || (*next >= 'a' && *next <= 'f'); ++next) {
    value = value * 16 + (*next <= '9' ? *next - '0' : *next - 'a' + 10);
  }
  if (*next != '\0') ++next;
  return value;
}

// 7f2a10000000-7f2a10021000 rw-p 00000000 fd:03 1711      /usr/lib/libc.so.6
Mapping ParseLine(char* next) {
  Mapping mapping{};
  mapping.range.begin = TakeHex(next);
  mapping.range.end = TakeHex(next);
  mapping.is_readable = next[0] == 'r';
  mapping.is_writable = next[1] == 'w';
  mapping.is_executable = next[2] == 'x';
  mapping.is_shared = next[3] == 's';
  next += strlen("rw-p ");
  mapping.file_offset = TakeHex(next);
  next += strcspn(next, " ") + 1;
  mapping.has_file = TakeHex(next) != 0;
  mapping.name = next + strspn(next, " ");
  return mapping;
}

}  // namespace

bool Mappings::Read(const char* path) {
  text_.Clear();
  mappings_.clear();
  if (!ReadFile(path, text_)) return false;
  // Each name stays in the text, which is ours to change.
  char* line = const_cast<char*>(text_.data());
  for (char* end = nullptr; (end = strchr(line, '\n')) != nullptr; line = end + 1) {
    *end = '\0';
    // In smaps, lines such as "Rss: 4 kB" follow each mapping.
    if (*line < 'A' || *line > 'Z') {
      mappings_.push_back(ParseLine(line));
    } else if (strncmp(line, "VmFlags:", strlen("VmFlags:")) == 0 && !mappings_.empty()) {
      mappings_.back().is_left_out_of_fork = strstr(line, " dc") != nullptr;
    }
  }
  if (mappings_.failed()) errno = ENOMEM;
  return !mappings_.empty() && !mappings_.failed();
}

bool Mappings::ReadOwn(const char* path) {
  for (;;) {
    const void *text = text_.data(), *list = mappings_.data();
    if (!Read(path)) return false;
    if (text == text_.data() && list == mappings_.data()) return true;
  }
}

const Mapping* Mappings::Find(uintptr_t address) const {
  const Mapping* found = std::partition_point(begin(), end(), [&](const Mapping& m) { return m.range.end <= address; });
  return found != end() && found->range.Contains(address) ? found : nullptr;
}

bool Mappings::CanRead(uintptr_t address, size_t size) const {
  for (;;) {
    const Mapping* mapping = Find(address);
    if (mapping == nullptr || !mapping->is_readable || mapping->IsKernels() || mapping->IsDevice()) return false;
    if (size <= mapping->range.end - address) return true;
    size -= mapping->range.end - address;
    address = mapping->range.end;
  }
}

}  // namespace mdtool
