#include "unwind/eh_frame.h"

#include "unwind/cfi.h"

namespace mdtool {
namespace {

// How a pointer is stored: its width in the low four bits, and what it is relative to in the high ones.
enum Encoding : uint8_t {
  kWord = 0x00,
  kUleb = 0x01,
  kUnsigned2 = 0x02,
  kUnsigned4 = 0x03,
  kUnsigned8 = 0x04,
  kSleb = 0x09,
  kSigned2 = 0x0a,
  kSigned4 = 0x0b,
  kSigned8 = 0x0c,
  kWidthMask = 0x0f,
  kFromHere = 0x10,
  kFromHeader = 0x30,
};

uintptr_t ReadNumber(ByteReader& reader, uint8_t encoding) {
  switch (encoding & kWidthMask) {
    case kWord:
      return reader.Read<uintptr_t>();
    case kUleb:
      return reader.ReadUleb();
    case kSleb:
      return reader.ReadSleb();
    case kUnsigned2:
      return reader.Read<uint16_t>();
    case kSigned2:
      return reader.Read<int16_t>();
    case kUnsigned4:
      return reader.Read<uint32_t>();
    case kSigned4:
      return reader.Read<int32_t>();
    case kUnsigned8:
    case kSigned8:
      return reader.Read<uint64_t>();
    default:
      return reader.Fail();
  }
}

uintptr_t ReadAddress(ByteReader& reader, uint8_t encoding) {
  const int base = encoding & ~kWidthMask;
  if (base != 0 && base != kFromHere) return reader.Fail();
  const uintptr_t origin = base == kFromHere ? reader.position() : 0;
  return origin + ReadNumber(reader, encoding);
}

// Gives the last FDE that starts at or before `pc`, or 0. False if the header has no table in the usual form.
bool SearchHeader(AddressRange tables, uintptr_t header, uintptr_t pc, uintptr_t& fde) {
  struct Preamble {
    uint8_t version, section_encoding, count_encoding, table_encoding;
  };
  struct Entry {
    int32_t function, fde;
  };
  ByteReader reader(tables, header);
  const auto preamble = reader.Read<Preamble>();
  if (preamble.version != 1 || preamble.table_encoding != (kFromHeader | kSigned4)) return false;
  ReadNumber(reader, preamble.section_encoding);
  const uintptr_t count = ReadNumber(reader, preamble.count_encoding);
  if (reader.failed() || count > (tables.end - reader.position()) / sizeof(Entry)) return false;
  fde = 0;
  for (uintptr_t low = 0, high = count; low < high;) {
    const uintptr_t middle = low + (high - low) / 2;
    const auto entry = ByteReader(tables, reader.position() + middle * sizeof(Entry)).Read<Entry>();
    if (header + entry.function <= pc) {
      fde = header + entry.fde;
      low = middle + 1;
    } else {
      high = middle;
    }
  }
  return true;
}

ByteReader RecordAt(AddressRange tables, uintptr_t address) {
  ByteReader reader(tables, address);
  return reader.Take(reader.Read<uint32_t>());
}

struct Cie {
  CfiProgram program{};
  uint8_t address_encoding = kWord;
  bool has_augmentation_data = false;
  bool is_signal_frame = false;
};

bool ReadAugmentation(ByteReader letters, ByteReader data, Cie& cie) {
  while (const char letter = letters.Read<char>()) {
    if (letter == 'R') {
      cie.address_encoding = data.Read<uint8_t>();
    } else if (letter == 'P') {
      ReadNumber(data, data.Read<uint8_t>());
    } else if (letter == 'L') {
      data.Skip(1);
    } else if (letter == 'S') {
      cie.is_signal_frame = true;
    } else if (letter != 'B' && letter != 'G') {  // aarch64's second signing key, and its tagged stacks.
      return false;
    }
  }
  return !data.failed();
}

bool ReadCie(ByteReader record, Cie& cie) {
  if (record.Read<uint32_t>() != 0) return false;
  const uint8_t version = record.Read<uint8_t>();
  if (version != 1 && version != 3) return false;
  ByteReader letters = record;
  while (record.Read<char>() != '\0') continue;
  cie.program.code_alignment = record.ReadUleb();
  cie.program.data_alignment = record.ReadSleb();
  cie.program.return_address_register = version == 1 ? record.Read<uint8_t>() : record.ReadUleb();
  const char first_letter = letters.Read<char>();
  cie.has_augmentation_data = first_letter != '\0';
  if (cie.has_augmentation_data) {
    if (first_letter != 'z' || !ReadAugmentation(letters, record.Take(record.ReadUleb()), cie)) return false;
  }
  cie.program.common_instructions = record;
  return !record.failed();
}

}  // namespace

FrameRule ReadFrameRule(AddressRange tables, uintptr_t header, uintptr_t pc) {
  constexpr FrameRule kUnknown = FrameRule::Of(FrameRule::kUnknown);
  constexpr FrameRule kComplex = FrameRule::Of(FrameRule::kComplex);
  uintptr_t fde_address = 0;
  if (!SearchHeader(tables, header, pc, fde_address)) return kComplex;
  if (fde_address == 0) return kUnknown;

  ByteReader fde = RecordAt(tables, fde_address);
  const uintptr_t cie_field = fde.position();
  Cie cie;
  if (!ReadCie(RecordAt(tables, cie_field - fde.Read<uint32_t>()), cie)) return kComplex;
  const uintptr_t function = ReadAddress(fde, cie.address_encoding);
  const uintptr_t function_bytes = ReadNumber(fde, cie.address_encoding);
  if (cie.has_augmentation_data) fde.Skip(fde.ReadUleb());
  if (fde.failed()) return kComplex;
  if (pc - function >= function_bytes) return kUnknown;
  if (cie.is_signal_frame) return kComplex;
  cie.program.function_instructions = fde;
  return RunCfi(cie.program, pc - function);
}

}  // namespace mdtool
