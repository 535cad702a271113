// Frames that a tool has printed under a record, innermost first:
//   #00  pc 00012282  /system/lib/libc.so (malloc+9)
//   b6ecd282 /system/lib/libc.so malloc bionic/malloc.cpp:27
import { addressOf, UNKNOWN_SITE, type SiteId } from '../../model/stack.js';
import { FrameLineParser } from '../lines/frames.js';
import type { FrameInfo } from '../maps.js';
import type { Dump } from './dump.js';
import { MAX_FRAMES } from './syntax.js';

const NUMBERED_START = /#\d{1,4} /;
const NAMED = /(?<![\w.:-])(?:0x)?([\da-f]{1,16}):? +(\/\S+|\?\?\?) +(.*)$/i;
const LOCATION = / +(?:at +)?(?:\S+:[\d?]+|\?\?\?)$/;
const UNKNOWN: FrameInfo = { library: null, elfAddress: '0x0', function: null, functionOffset: null };

/** Collects the frames under the latest record. */
export class PrintedFrames {
  private readonly parser = new FrameLineParser();
  private frames: FrameInfo[] = [];

  /** Takes the line if it is the record's next frame, and `isOwn` accepts the text before it. */
  read(line: string, dump: Dump, isOwn: (lead: string) => boolean): boolean {
    if (this.frames.length >= MAX_FRAMES) return false;
    const numbered = NUMBERED_START.test(line) ? this.parser.find(line) : null;
    const frame = numbered
      ? numbered.message.index === this.frames.length &&
        isOwn(numbered.lead) && { ...UNKNOWN, site: numbered.message.site }
      : this.named(line, dump, isOwn);
    if (frame) this.frames.push(frame);
    return Boolean(frame);
  }

  /** Gives the frames to their record. */
  close(dump: Dump): void {
    const { frames } = this;
    if (frames.length === 0) return;
    this.frames = [];
    const { records } = dump;
    let pcs: SiteId[] = Array.from(records.lastSites);
    // With more frames than pcs, nothing tells which is which.
    if (frames.length > pcs.length) pcs = frames.map(() => records.pcs.intern(0, 0));
    dump.described.addFrames(
      records.count - 1,
      pcs,
      pcs.map((_, index) => frames[index] ?? UNKNOWN),
    );
  }

  private named(line: string, { records }: Dump, isOwn: (lead: string) => boolean): FrameInfo | null {
    const pc = records.lastSites[this.frames.length];
    const match = pc === undefined || line.length > 1 << 14 ? null : NAMED.exec(line);
    if (!match || BigInt(`0x${match[1]!}`) !== records.pcs.at(pc!) || !isOwn(line.slice(0, match.index))) return null;
    const known = (name: string) => (/^\?*$/.test(name) ? null : name);
    const name = known(match[3]!.replace(/ +/g, ' ').replace(LOCATION, ''));
    const site = { ...UNKNOWN_SITE, pc: addressOf(records.pcs.at(pc!)), library: known(match[2]!), function: name };
    return { ...UNKNOWN, site };
  }
}
