import type { SiteId, StackId } from '../../model/stack.js';
import { CallTreeBuilder } from '../call-tree-builder.js';
import { parseBtInfo, spellingOf, type FrameInfo } from './bt-info.js';
import { after, NO_MATCH } from './record-bytes.js';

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

  /** False if the groups cannot be those of a record with these pcs. */
  add(record: number, pcs: ArrayLike<SiteId>, groups: string): boolean {
    const infos = parseBtInfo(groups);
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
