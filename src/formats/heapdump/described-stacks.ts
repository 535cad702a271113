// The names that `bt_info` lines and printed frames give to a record's pcs.
import { parseAddress, type SiteId, type StackId } from '../../model/stack.js';
import { CallTreeBuilder } from '../call-tree-builder.js';
import { after } from '../lines/anchors.js';
import { NO_MATCH } from '../lines/pieces.js';
import type { FrameInfo } from '../maps.js';

// Nothing is escaped and a name can hold braces and quotes, so only the whole of `" 1c} {"` parts two groups.
const BETWEEN_GROUPS = /(?<="\s[0-9a-f]{1,16}\})\s+(?=\{")/;
const GROUP_START = /^\{"(.*?)"\s([0-9a-f]{1,16})\s"/;
const GROUP_END = /"\s([0-9a-f]{1,16})\}$/;

/** Reads what follows `bt_info`: `{"/x/libp.so" 14a2c "take(int)" 1c} {"/x/libp.so" 141c8 "" 0}`. */
function parseBtInfo(groups: string): FrameInfo[] | null {
  const frames: FrameInfo[] = [];
  for (const group of groups.replace(/ {2,}/g, ' ').split(BETWEEN_GROUPS)) {
    const start = GROUP_START.exec(group);
    const end = GROUP_END.exec(group);
    if (!start || !end || end.index < start[0].length) return null;
    const name = group.slice(start[0].length, end.index);
    frames.push({
      library: start[1] ? detached(start[1]) : null,
      elfAddress: parseAddress(start[2]!),
      function: name ? detached(name) : null,
      functionOffset: name ? parseInt(end[1]!, 16) : null,
    });
  }
  return frames;
}

/** A frame's group as a device writes it, with the space before it. */
function spellingOf({ library, elfAddress, function: name, functionOffset }: FrameInfo): string {
  return ` {"${library ?? ''}" ${elfAddress.slice(2)} "${name ?? ''}" ${(functionOffset ?? 0).toString(16)}}`;
}

/** A slice would keep its whole line in memory, and these lines run to many kilobytes. */
function detached(slice: string): string {
  return Buffer.from(slice).toString();
}

export interface DescribedFrame {
  /** Its number in the dump's PcTable. */
  pc: SiteId;
  info: FrameInfo;
}

/** The stacks that `bt_info` lines and printed frames give. One pc can be two frames, if a library was unloaded and another took its place. */
export class DescribedStacks {
  readonly frames: DescribedFrame[] = [];
  /** Its sites are indexes into `frames`. */
  readonly tree = new CallTreeBuilder();
  readonly byRecord = new Map<number, StackId>();
  private readonly known = new Map<string, { id: number; spelling: Buffer }>();
  /** By pc. */
  private readonly latest = new Map<SiteId, { id: number; spelling: Buffer }>();

  /** False if the groups cannot be those of a record with these pcs. `isCut`: it has lost its outer ones. */
  add(record: number, pcs: ArrayLike<SiteId>, groups: string, isCut: boolean): boolean {
    const infos = parseBtInfo(groups)?.slice(0, isCut ? pcs.length : undefined);
    if (infos?.length !== pcs.length) return false;
    this.addFrames(record, pcs, infos);
    return true;
  }

  addFrames(record: number, pcs: ArrayLike<SiteId>, infos: FrameInfo[]): void {
    this.byRecord.set(record, this.tree.intern(infos.map((info, index) => this.idOf(pcs[index]!, info))));
  }

  /** As `add`, but makes no string, and takes only groups that repeat what was last said of each pc. */
  addRepeated(record: number, pcs: Iterable<SiteId>, bytes: Buffer, start: number, end: number): boolean {
    const ids: number[] = [];
    let at = start;
    for (const pc of pcs) {
      const frame = this.latest.get(pc);
      if (!frame || (at = after(frame.spelling, bytes, at)) === NO_MATCH) return false;
      ids.push(frame.id);
    }
    if (at !== end || ids.length === 0) return false;
    this.byRecord.set(record, this.tree.intern(ids));
    return true;
  }

  private idOf(pc: SiteId, info: FrameInfo): number {
    const spelling = info.site ? JSON.stringify(info.site) : spellingOf(info);
    const key = `${pc}${spelling}`;
    let frame = this.known.get(key);
    if (!frame)
      this.known.set(key, (frame = { id: this.frames.push({ pc, info }) - 1, spelling: Buffer.from(spelling) }));
    this.latest.set(pc, frame);
    return frame.id;
  }
}
