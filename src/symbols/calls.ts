// Tells whether an address lies in a call instruction, as every frame's does but the one that a signal stopped.
import type { Binary } from './binary.js';

const WINDOW_BYTES = 8;

/** `call rel32`, or `call r/m`, whose length follows from its ModRM and SIB bytes. */
function endsWithX86Call(code: Buffer): boolean {
  if (code.at(-5) === 0xe8) return true;
  return [2, 3, 4, 6, 7].some((length) => {
    const [opcode, modrm = 0, sib = 0] = code.subarray(-length);
    if (opcode !== 0xff || (modrm & 0x38) !== 0x10) return false;
    const mode = modrm >> 6;
    const hasSib = mode !== 3 && (modrm & 7) === 4;
    const displacement = [((hasSib ? sib : modrm) & 7) === 5 ? 4 : 0, 1, 4, 0][mode]!;
    return length === 2 + Number(hasSib) + displacement;
  });
}

/** BL, or BLR with or without pointer authentication. */
function endsWithArm64Call(code: Buffer): boolean {
  const word = code.readUInt32LE(WINDOW_BYTES - 4);
  return word >>> 26 === 0b100101 || (word & 0xfefff000) >>> 0 === 0xd63f0000;
}

/** BL or BLX, in Thumb or in ARM. ARM's conditional BL is left out, since one word in 16 looks like it. */
function endsWithArmCall(code: Buffer, end: number): boolean {
  const [first, last] = [code.readUInt16LE(WINDOW_BYTES - 4), code.readUInt16LE(WINDOW_BYTES - 2)];
  if ((last & 0xff87) === 0x4780 || (first >> 11 === 0b11110 && last >> 14 === 0b11)) return true;
  const isByRegister = (last & 0x0fff) === 0x012f && first >> 4 === 0xff3;
  return end % 4 === 0 && ([0xeb, 0xfa, 0xfb].includes(last >> 8) || isByRegister);
}

interface Machine {
  /** The return addresses from which a pc can have been moved back. */
  returnsOf: (pc: number) => number[];
  endsWithCall: (code: Buffer, end: number) => boolean;
}

const X86: Machine = { returnsOf: (pc) => [pc + 1], endsWithCall: endsWithX86Call };
const MACHINES: Record<string, Machine> = {
  x64: X86,
  ia32: X86,
  // Older sanitizers step back by 1.
  arm64: { returnsOf: (pc) => [pc - (pc % 4) + 4], endsWithCall: endsWithArm64Call },
  // Android steps back by 2 or 4, and a tombstone keeps the Thumb bit.
  arm: { returnsOf: (pc) => [2, 4].map((step) => pc - (pc % 2) + step), endsWithCall: endsWithArmCall },
};

/** Null where the code is absent, or of another machine. */
export function isCall(binary: Binary, address: number): boolean | null {
  const machine = MACHINES[binary.elf.machine];
  if (!machine || !binary.elf.hasCode) return null;
  const segment = binary.segmentAt(address);
  if (!segment) return false;
  return machine.returnsOf(address).some((end) => {
    const start = end - segment.address + segment.offset - WINDOW_BYTES;
    return start >= 0 && machine.endsWithCall(binary.bytes(start, WINDOW_BYTES), end);
  });
}

/** Some crash reporters print the return address itself. */
export const followsCall = (binary: Binary, address: number) =>
  isCall(binary, address - (binary.elf.machine === 'arm' ? 2 : 1)) === true;
