#pragma once

#include <link.h>

#include <algorithm>

#include "base/align.h"
#include "unwind/byte_reader.h"

namespace mdtool {

struct BuildId {
  static constexpr size_t kMaxBytes = 64;

  // Takes the id, if there is one, from a PT_NOTE segment whose bytes are at `address`.
  void ReadFrom(const ElfW(Phdr) & segment, uintptr_t address) {
    const size_t alignment = segment.p_align == 8 ? 8 : 4;
    ByteReader notes({address, address + segment.p_filesz}, address);
    const auto take_padded = [&](size_t bytes) {
      const ByteReader field = notes.Take(bytes);
      const size_t offset = notes.position() - address;
      notes.Skip(AlignUp(offset, alignment) - offset);
      return field;
    };
    while (!notes.at_end()) {
      const auto note = notes.Read<ElfW(Nhdr)>();
      const auto owner = take_padded(note.n_namesz).Read<uint32_t>();
      ByteReader id = take_padded(note.n_descsz);
      if (note.n_type != NT_GNU_BUILD_ID || memcmp(&owner, ELF_NOTE_GNU, sizeof owner) != 0) continue;
      for (size_t length = 0; !id.at_end() && length < 2 * kMaxBytes;) {
        const uint8_t byte = id.Read<uint8_t>();
        for (const int digit : {byte >> 4, byte & 15}) hex[length++] = "0123456789abcdef"[digit];
      }
    }
  }

  bool empty() const { return hex[0] == '\0'; }
  bool operator==(const BuildId& other) const { return strcmp(hex, other.hex) == 0; }

  char hex[2 * kMaxBytes + 1] = {};
};

}  // namespace mdtool
