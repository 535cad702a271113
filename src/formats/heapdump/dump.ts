// A dump in memory while it is being read.
import type { Hash } from 'node:crypto';
import { doubled } from '../../base/collections.js';
import type { BlockGroup, DumpDetails } from '../../model/capture.js';
import type { CallTree, SiteId } from '../../model/stack.js';
import { CallTreeBuilder } from '../call-tree-builder.js';
import { BuildIds } from '../lines/frames.js';
import { LineTally } from '../lines/pieces.js';
import type { Mapping } from '../maps.js';
import { DescribedStacks } from './described-stacks.js';

/** The `version` of the media server's dumps. */
export const MEDIA_SERVER = 'media server';

/** Numbers each distinct pc. A dump repeats a few thousand of them millions of times, so none becomes a BigInt. */
export class PcTable {
  /** The high and the low half of each pc, by id. */
  private halves = new Int32Array(2 * 4);
  /** Open-addressed, and at most a quarter full. A slot holds an id plus one, or 0. */
  private slots = new Int32Array(4 * 4);
  size = 0;

  /** The halves are signed 32-bit integers. */
  intern(high: number, low: number): SiteId {
    const slot = this.slotFor(high, low);
    const known = this.slots[slot]!;
    return known === 0 ? this.add(slot, high, low) : known - 1;
  }

  all(): bigint[] {
    return Array.from({ length: this.size }, (_, id) => this.at(id));
  }

  at(id: SiteId): bigint {
    return (BigInt(this.halves[2 * id]! >>> 0) << 32n) | BigInt(this.halves[2 * id + 1]! >>> 0);
  }

  bytes(): Int32Array {
    return this.halves.subarray(0, 2 * this.size);
  }

  private slotFor(high: number, low: number): number {
    const { slots, halves } = this;
    const mask = slots.length - 1;
    const hash = Math.imul(Math.imul(high, 0x85ebca6b) ^ low, 0x9e3779b1);
    let slot = (hash ^ (hash >>> 15)) & mask;
    for (let entry; (entry = slots[slot]!) !== 0; slot = (slot + 1) & mask) {
      if (halves[2 * entry - 1] === low && halves[2 * entry - 2] === high) break;
    }
    return slot;
  }

  private add(slot: number, high: number, low: number): SiteId {
    const id = this.size++;
    this.halves[2 * id] = high;
    this.halves[2 * id + 1] = low;
    this.slots[slot] = id + 1;
    if (2 * this.size === this.halves.length) this.grow();
    return id;
  }

  private grow(): void {
    const halves = (this.halves = doubled(this.halves));
    this.slots = new Int32Array(2 * halves.length);
    for (let id = 0; id < this.size; id++) this.slots[this.slotFor(halves[2 * id]!, halves[2 * id + 1]!)] = id + 1;
  }
}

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
class Records {
  readonly pcs = new PcTable();
  count = 0;
  sumOfSizes = 0;
  sumOfProducts = 0;
  /** Unknown until a whole record shows it, or any record rules it out. */
  everyNumIsDepth?: boolean;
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
    if (row === this.rows.length) this.rows = doubled(this.rows);
    this.rows[row] = size;
    this.rows[row + 1] = num;
    this.rows[row + 2] = this.stacks.intern(lastStack, depth);
    this.rows[row + 3] = zygote ? 1 : 0;
    this.sumOfSizes += size;
    this.sumOfProducts += size * num;
    if (isCut ? num < depth : num !== depth) this.everyNumIsDepth = false;
    else if (!isCut) this.everyNumIsDepth ??= true;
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
}

/** One dump, as far as it has been read. */
export class Dump {
  /** With no `version` if the title is missing. */
  readonly details: DumpDetails = {};
  /** What the header claims. */
  statedBytes?: number;
  statedRecords?: number;
  readonly records = new Records();
  readonly described = new DescribedStacks();
  readonly buildIds = new BuildIds();
  /** Null until the MAPS line. */
  mappings: Mapping[] | null = null;
  couldNotOpenMaps = false;
  hasEnd = false;
  /** The title has no log's prefix, behind which it could be a mere remark. */
  isTitleBare = false;
  /** The header is worded as other programs word their statistics. */
  hasVagueHeader = false;
  /** Records that stop in mid-line. */
  cutRecords = 0;
  isLastRecordCut = false;
  readonly unreadable = new LineTally();
  /** Other text between the dump's lines. It is a loss only if records are missing. */
  readonly interruptions = new LineTally();

  get hasTitle(): boolean {
    return this.details.version !== undefined && !this.isMedia;
  }

  get isBlank(): boolean {
    const hasHeader = Object.keys(this.details).length > 0 || (this.statedBytes ?? this.statedRecords) !== undefined;
    return !hasHeader && this.records.count + this.unreadable.count === 0;
  }

  /** It has all the records that its header announces. */
  get isComplete(): boolean {
    return this.records.count >= (this.statedRecords ?? Infinity);
  }

  get isMedia(): boolean {
    return this.details.version === MEDIA_SERVER;
  }

  /** Other text can have a line such as `Total memory: 5`, so one line of a header does not make a dump. */
  get isCertain(): boolean {
    const hasCounts = this.statedBytes !== undefined && this.statedRecords !== undefined && !this.hasVagueHeader;
    return this.isTitleBare || this.records.count > 0 || hasCounts;
  }

  /** False if the groups cannot be those of the latest record. */
  addBtInfo(groups: string): boolean {
    return this.described.add(this.records.count - 1, this.records.lastSites, groups, this.isLastRecordCut);
  }

  /** False if the bytes of the groups say anything new, and so have to be parsed. */
  addRepeatedBtInfo(bytes: Buffer, start: number, end: number): boolean {
    return this.described.addRepeated(this.records.count - 1, this.records.lastSites, bytes, start, end);
  }

  addUnreadable(text: string, lineNumber: number): void {
    this.unreadable.add(lineNumber, text);
    // The line may have been a record, whose `bt_info` must not name the pcs of the one before.
    this.records.forgetLastSites();
  }
}
