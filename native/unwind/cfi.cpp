#include "unwind/cfi.h"

namespace mdtool {
namespace {

enum Opcode : uint8_t {
  kNop = 0x00,
  kAdvanceLoc1 = 0x02,
  kAdvanceLoc2 = 0x03,
  kAdvanceLoc4 = 0x04,
  kOffsetExtended = 0x05,
  kRestoreExtended = 0x06,
  kUndefined = 0x07,
  kSameValue = 0x08,
  kRegister = 0x09,
  kRememberState = 0x0a,
  kRestoreState = 0x0b,
  kDefCfa = 0x0c,
  kDefCfaRegister = 0x0d,
  kDefCfaOffset = 0x0e,
  kDefCfaExpression = 0x0f,
  kExpression = 0x10,
  kOffsetExtendedSf = 0x11,
  kDefCfaSf = 0x12,
  kDefCfaOffsetSf = 0x13,
  kValOffset = 0x14,
  kValOffsetSf = 0x15,
  kValExpression = 0x16,
  kNegateRaState = 0x2d,
  kArgsSize = 0x2e,
  // These three carry an operand in their low six bits.
  kAdvanceLoc = 0x40,
  kOffset = 0x80,
  kRestore = 0xc0,
};

struct Place {
  enum Kind : uint8_t { kUnchanged, kLost, kInSlot, kElsewhere };
  Kind kind = kUnchanged;
  int16_t slot = 0;
};

struct Row {
  uint64_t cfa_offset = 0;
  FrameRule::Kind cfa_base = FrameRule::kComplex;
  Place sp, fp, return_address;
};

class Interpreter {
 public:
  explicit Interpreter(const CfiProgram& program) : program_(program) {}

  FrameRule RuleAt(uintptr_t offset) {
    if (!Run(program_.common_instructions, offset)) return FrameRule::Of(FrameRule::kComplex);
    initial_ = row_;
    if (!Run(program_.function_instructions, offset)) return FrameRule::Of(FrameRule::kComplex);
    if (row_.return_address.kind == Place::kLost) return FrameRule::Of(FrameRule::kOutermost);
    if (!IsSimple()) return FrameRule::Of(FrameRule::kComplex);
    return FrameRule::Of(row_.cfa_base, row_.cfa_offset, row_.return_address.slot, row_.fp.slot);
  }

 private:
  static constexpr size_t kMaxRemembered = 8;

  bool IsSimple() const {
    // The walk relies on this: from sp, the stack rises, and nothing below sp is read.
    const auto is_in_frame = [&](Place place) {
      return place.kind == Place::kInSlot && (row_.cfa_base != FrameRule::kFromSp ||
                                              static_cast<uint64_t>(-place.slot) * kWordBytes <= row_.cfa_offset);
    };
    return row_.cfa_offset <= FrameRule::kMaxCfaOffset && row_.cfa_offset % kWordBytes == 0 &&
           row_.sp.kind == Place::kUnchanged && (row_.fp.kind == Place::kUnchanged || is_in_frame(row_.fp)) &&
           is_in_frame(row_.return_address) && (!kCallPushesReturnAddress || row_.return_address.slot == -1);
  }

  bool Run(ByteReader code, uintptr_t offset) {
    while (!code.at_end() && location_ <= offset) Step(code);
    return !code.failed();
  }

  void Step(ByteReader& code) {
    const uint8_t byte = code.Read<uint8_t>();
    const uint8_t operand = byte & 0x3f;
    switch (byte == operand ? byte : byte - operand) {
      case kNop:
      case kNegateRaState:  // The walk strips every return address, signed or not.
        return;
      case kArgsSize:
        code.ReadUleb();
        return;
      case kAdvanceLoc:
        return Advance(operand);
      case kAdvanceLoc1:
        return Advance(code.Read<uint8_t>());
      case kAdvanceLoc2:
        return Advance(code.Read<uint16_t>());
      case kAdvanceLoc4:
        return Advance(code.Read<uint32_t>());
      case kOffset:
        PlaceOf(operand, row_) = SlotAt(code.ReadUleb());
        return;
      case kRestore:
        PlaceOf(operand, row_) = PlaceOf(operand, initial_);
        return;
      case kRememberState:
        if (remembered_count_ == kMaxRemembered) break;
        remembered_[remembered_count_++] = row_;
        return;
      case kRestoreState:
        if (remembered_count_ == 0) break;
        row_ = remembered_[--remembered_count_];
        return;
      case kDefCfa:
        SetCfaBase(code.ReadUleb());
        [[fallthrough]];
      case kDefCfaOffset:
        row_.cfa_offset = code.ReadUleb();
        return;
      case kDefCfaSf:
        SetCfaBase(code.ReadUleb());
        [[fallthrough]];
      case kDefCfaOffsetSf:
        row_.cfa_offset = Scaled(code.ReadSleb());
        return;
      case kDefCfaRegister:
        return SetCfaBase(code.ReadUleb());
      case kDefCfaExpression:
        code.Skip(code.ReadUleb());
        row_.cfa_base = FrameRule::kComplex;
        return;
      default:
        const uint64_t number = code.ReadUleb();
        PlaceOf(number, row_) = ReadPlace(byte, number, code);
        return;
    }
    code.Fail();
  }

  // The rest of an instruction whose first operand is a register.
  Place ReadPlace(uint8_t opcode, uint64_t number, ByteReader& code) {
    switch (opcode) {
      case kOffsetExtended:
        return SlotAt(code.ReadUleb());
      case kOffsetExtendedSf:
        return SlotAt(code.ReadSleb());
      case kRestoreExtended:
        return PlaceOf(number, initial_);
      case kUndefined:
        return {Place::kLost};
      case kSameValue:
        return {Place::kUnchanged};
      case kRegister:
      case kValOffset:
      case kValOffsetSf:
        code.ReadUleb();
        break;
      case kExpression:
      case kValExpression:
        code.Skip(code.ReadUleb());
        break;
      default:
        code.Fail();
    }
    return {Place::kElsewhere};
  }

  Place& PlaceOf(uint64_t number, Row& row) {
    if (number == program_.return_address_register) return row.return_address;
    return number == kFpRegister ? row.fp : number == kSpRegister ? row.sp : ignored_;
  }

  Place SlotAt(uint64_t factored_offset) const {
    const auto bytes = static_cast<int64_t>(Scaled(factored_offset));
    if (bytes >= 0 || bytes % kWordBytes != 0 || bytes / kWordBytes < INT16_MIN) return {Place::kElsewhere};
    return {Place::kInSlot, static_cast<int16_t>(bytes / kWordBytes)};
  }

  void SetCfaBase(uint64_t number) {
    row_.cfa_base = number == kSpRegister   ? FrameRule::kFromSp
                    : number == kFpRegister ? FrameRule::kFromFp
                                            : FrameRule::kComplex;
  }

  // Unsigned, so that bad input wraps.
  uint64_t Scaled(uint64_t factored) const { return factored * static_cast<uint64_t>(program_.data_alignment); }
  void Advance(uint64_t steps) { location_ += steps * program_.code_alignment; }

  const CfiProgram& program_;
  uint64_t location_ = 0;
  Row row_, initial_, remembered_[kMaxRemembered];
  size_t remembered_count_ = 0;
  Place ignored_;
};

}  // namespace

FrameRule RunCfi(const CfiProgram& program, uintptr_t offset) { return Interpreter(program).RuleAt(offset); }

}  // namespace mdtool
