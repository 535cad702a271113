#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>

#include "base/address_range.h"

namespace mdtool {

// Reads inside a range only. Going outside it gives zeros and sets `failed()`, so a caller can check once.
class ByteReader {
 public:
  ByteReader() = default;
  ByteReader(AddressRange range, uintptr_t position) : position_(position), end_(range.end) {
    if (position < range.begin || position > range.end) Fail();
  }

  template <typename T>
  T Read() {
    T value{};
    const uintptr_t start = position_;
    if (Skip(sizeof(T))) memcpy(&value, reinterpret_cast<const void*>(start), sizeof(T));
    return value;
  }

  uint64_t ReadUleb() { return ReadLeb(false); }
  int64_t ReadSleb() { return static_cast<int64_t>(ReadLeb(true)); }

  bool Skip(uint64_t bytes) {
    if (bytes > end_ - position_) return Fail();
    position_ += bytes;
    return true;
  }

  // Steps over the next bytes, and gives a reader of just those.
  ByteReader Take(uint64_t bytes) {
    ByteReader part = *this;
    if (Skip(bytes)) {
      part.end_ = position_;
    } else {
      part.Fail();
    }
    return part;
  }

  bool Fail() {
    failed_ = true;
    position_ = end_;
    return false;
  }

  uintptr_t position() const { return position_; }
  bool at_end() const { return position_ == end_; }
  bool failed() const { return failed_; }

 private:
  uint64_t ReadLeb(bool is_signed) {
    uint64_t value = 0;
    for (unsigned shift = 0; shift < 64;) {
      const uint8_t byte = Read<uint8_t>();
      value |= uint64_t{byte & 0x7fu} << shift;
      shift += 7;
      if (byte & 0x80) continue;
      return is_signed && (byte & 0x40) && shift < 64 ? value | ~uint64_t{0} << shift : value;
    }
    return Fail();
  }

  uintptr_t position_ = 0;
  uintptr_t end_ = 0;
  bool failed_ = false;
};

}  // namespace mdtool
