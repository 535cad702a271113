import type { Hash } from 'node:crypto';
import type { BlockGroup } from '../../model/capture.js';
import type { CallTree, SiteId } from '../../model/stack.js';
import { CallTreeBuilder } from '../call-tree-builder.js';
import { PcTable } from './pc-table.js';

/** One record as written. The scanner fills the same object again for each line. */
export interface DumpRecord {
  zygote: boolean;
  size: number;
  num: number;
  /** The high and the low half of each of `depth` pcs, innermost first. */
  pcHalves: Int32Array;
  depth: number;
  /** The line is cut off, so outer frames may be missing. */
  isCut: boolean;
}

/** Size, num, stack and zygote flag. */
const FIELDS = 4;

/** V8 boxes what comes out of a Float64Array, which would make four objects of each group. */
function unboxed(value: number): number {
  return value < 2 ** 31 ? value | 0 : value;
}

/** The records of one dump, packed until its end shows what `num` means. */
export class Records {
  readonly pcs = new PcTable();
  count = 0;
  sumOfSizes = 0;
  sumOfProducts = 0;
  everyNumIsDepth = true;
  private readonly stacks = new CallTreeBuilder();
  private rows = new Float64Array(FIELDS * 2);
  private lastStack = new Int32Array(16);
  private lastDepth = 0;

  add({ zygote, size, num, pcHalves, depth, isCut }: DumpRecord): void {
    if (depth > this.lastStack.length) this.lastStack = new Int32Array(depth);
    const { pcs, lastStack } = this;
    for (let frame = 0; frame < depth; frame++) {
      lastStack[frame] = pcs.intern(pcHalves[2 * frame]!, pcHalves[2 * frame + 1]!);
    }
    this.lastDepth = depth;

    const row = FIELDS * this.count++;
    if (row === this.rows.length) this.grow();
    this.rows[row] = size;
    this.rows[row + 1] = num;
    this.rows[row + 2] = this.stacks.intern(lastStack, depth);
    this.rows[row + 3] = zygote ? 1 : 0;
    this.sumOfSizes += size;
    this.sumOfProducts += size * num;
    if (isCut ? num < depth : num !== depth) this.everyNumIsDepth = false;
  }

  /** The sites of the latest record, innermost first. */
  get lastSites(): ArrayLike<SiteId> & Iterable<SiteId> {
    return this.lastStack.subarray(0, this.lastDepth);
  }

  forgetLastSites(): void {
    this.lastDepth = 0;
  }

  /** Also adds all that the records say to `hash`. */
  build(numIsCount: boolean, hash: Hash): { tree: CallTree; groups: BlockGroup[]; bytes: number; blocks: number } {
    const { rows } = this;
    const groups = new Array<BlockGroup>(this.count);
    let allBlocks = 0;
    for (let index = 0, row = 0; index < groups.length; index++, row += FIELDS) {
      const size = unboxed(rows[row]!);
      const blocks = numIsCount ? unboxed(rows[row + 1]!) : 1;
      groups[index] = { stack: rows[row + 2]! | 0, size, bytes: size * blocks, blocks, zygote: rows[row + 3] === 1 };
      allBlocks += blocks;
    }
    const tree = this.stacks.build();
    hash.update(rows.subarray(0, FIELDS * this.count)).update(this.pcs.bytes());
    hash.update(tree.parents).update(tree.sites);
    return { tree, groups, bytes: numIsCount ? this.sumOfProducts : this.sumOfSizes, blocks: allBlocks };
  }

  private grow(): void {
    const rows = new Float64Array(2 * this.rows.length);
    rows.set(this.rows);
    this.rows = rows;
  }
}
