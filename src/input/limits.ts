import { UserError } from '../base/user-error.js';

const MIB = 2 ** 20;
const GIB = 2 ** 30;

/** Far above real use. They keep a hostile or broken input from taking all the memory, disk or time. */
export const LIMITS = {
  lineBytes: 64 * MIB,
  /** Zero bytes in a row. */
  paddingBytes: GIB,
  /** Layers of gzip and zip around one text. An archive can hold itself. */
  layers: 4,
  /** Deflate packs one line that repeats for ever up to 500 times, and one repeated byte 1,030 times. */
  ratio: 600,
  /** Below this, any ratio is harmless. */
  ratioFromBytes: 256 * MIB,
  unpackedBytes: 64 * GIB,
  members: 100_000,
  /** Of one packet of a Perfetto trace. A dump's have half a MiB, but all symbols of a library are one packet. */
  packetBytes: 64 * MIB,
  /** The samples, stacks and names of one Perfetto trace, which wait in memory for its symbols. */
  profileRecords: 10_000_000,
  /** Zips that are copied to the temporary folder. */
  spooledBytes: 8 * GIB,
};

export type Limits = typeof LIMITS;

export function sizeText(bytes: number): string {
  return bytes >= GIB ? `${bytes / GIB} GiB` : `${bytes / MIB} MiB`;
}

/** What one file, with all the archives in it, has used of the limits. */
export class Budget {
  private packedBytes = 0;
  private unpackedBytes = 0;
  private members = 0;
  private spooledBytes = 0;

  constructor(
    private readonly name: string,
    readonly limits: Limits = LIMITS,
  ) {}

  /** `packedBytes` are those of the file itself, so that the ratios of layers multiply. */
  countUnpacked(packedBytes: number, unpackedBytes: number): void {
    const { limits } = this;
    this.packedBytes += packedBytes;
    this.unpackedBytes += unpackedBytes;
    if (this.unpackedBytes > limits.unpackedBytes)
      this.refuse(`unpacks to more than ${sizeText(limits.unpackedBytes)}`);
    if (this.unpackedBytes > Math.max(limits.ratioFromBytes, limits.ratio * this.packedBytes))
      this.refuse(`unpacks to more than ${limits.ratio} times its size`);
  }

  countMembers(count: number): void {
    this.members += count;
    if (this.members > this.limits.members)
      this.refuse(`holds more than ${this.limits.members.toLocaleString('en-US')} members`);
  }

  countSpooled(bytes: number): void {
    this.spooledBytes += bytes;
    if (this.spooledBytes > this.limits.spooledBytes)
      this.refuse(`needs more than ${sizeText(this.limits.spooledBytes)} in the temporary folder`);
  }

  refuse(excess: string): never {
    throw new UserError(`${this.name} ${excess}, which is beyond the limit. If you trust it, unpack it first.`);
  }
}
