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

/** `step` is how far a frame's pc lies before its return address. */
const MACHINES: Record<string, { step: number; endsWithCall: (code: Buffer) => boolean }> = {
  x64: { step: 1, endsWithCall: endsWithX86Call },
  ia32: { step: 1, endsWithCall: endsWithX86Call },
  arm64: { step: 4, endsWithCall: endsWithArm64Call },
};

/** In the right binary a frame's pc lies in a call. Null where the code is absent, or of another machine. */
export function isCall(binary: Binary, address: number): boolean | null {
  const machine = MACHINES[binary.elf.machine];
  if (!machine || !binary.elf.hasCode) return null;
  const segment = binary.segmentAt(address);
  if (!segment) return false;
  const start = address - segment.address + segment.offset + machine.step - WINDOW_BYTES;
  return start >= 0 && machine.endsWithCall(binary.bytes(start, WINDOW_BYTES));
}
