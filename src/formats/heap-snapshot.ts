// Turns what the scanner prints for `heap` into a capture.
import { randomUUID } from 'node:crypto';
import type { BlockGroup, ReadCapture } from '../model/capture.js';
import {
  holderLabel,
  rowLabel,
  UNREACHABLE_LABEL,
  type HeldRow,
  type Holder,
  type SnapshotFacts,
} from '../model/heap.js';
import { lossOf } from '../model/loss.js';
import { NO_PC, NO_STACK, type Site, type SiteId, type StackId } from '../model/stack.js';
import { CallTreeBuilder } from './call-tree-builder.js';
import { BuildIds, FrameLineParser } from './lines/frames.js';

export interface ScannerDocument extends Pick<SnapshotFacts, 'memory' | 'mappings'> {
  pid: number;
  program: string;
  pausedMicroseconds: number;
  usableSizesOf: string | null;
  skippedPages: number;
  sleepingThreads: number;
  runningThreads: number;
  /** Here an allocation's stack is an index into `stacks`. */
  holders: Holder[];
  /** Frame lines as in a log, with the build id of each library before its first use. */
  stacks: string[];
}

/** The compiler tags every global whose type has a `std::string` in it: `cache[abi:cxx11]`. */
const withSourceName = <Named extends { name: string }>(named: Named) => ({
  ...named,
  name: named.name.replaceAll('[abi:cxx11]', ''),
});

class SnapshotBuilder {
  readonly sites: Site[] = [];
  readonly tree = new CallTreeBuilder();
  readonly groups: BlockGroup[] = [];
  private readonly siteIds = new Map<string, SiteId>();
  private readonly frameLines = new FrameLineParser();
  private readonly buildIds = new BuildIds();
  private readonly stacks: StackId[];

  constructor(stacks: string[]) {
    this.stacks = stacks.map((text) => this.addStack(text));
  }

  addHolder(holder: Holder): Holder {
    const path = this.step(NO_STACK, holderLabel(holder));
    // The sum of the small holders may come without rows.
    if (holder.children.length === 0) this.addGroup(path, holder.bytes, holder.blocks);
    return { ...holder, children: holder.children.map((row) => this.addRow(row, path)) };
  }

  step(parent: StackId, label: string): StackId {
    const unplaced = { pc: NO_PC, pcBase: 'absolute', library: null, mapOffset: null } as const;
    return this.tree.child(parent, this.idOf({ ...unplaced, function: label, functionOffset: null, buildId: null }));
  }

  /** A row has no list of its sizes, so the group has their mean. */
  addGroup(stack: StackId, bytes: number, blocks: number): void {
    if (blocks > 0) this.groups.push({ stack, size: Math.round(bytes / blocks), bytes, blocks });
  }

  private addRow(row: HeldRow, parentPath: StackId, parent?: HeldRow): HeldRow {
    const path = this.step(parentPath, rowLabel(row, parent));
    const own = row.children.length > 0 ? { bytes: row.ownBytes, blocks: row.ownBlocks } : row;
    this.addGroup(path, own.bytes, own.blocks);
    return {
      ...row,
      allocations: row.allocations.map((allocation) => ({ ...allocation, stack: this.stacks[allocation.stack]! })),
      children: row.children.map((child) => this.addRow(child, path, row)),
    };
  }

  private addStack(text: string): StackId {
    const sites = text.split('\n').flatMap((line) => {
      const frame = this.buildIds.read(line) ? null : this.frameLines.find(line);
      return frame ? [this.idOf(this.buildIds.identify(frame.message.site))] : [];
    });
    return this.tree.intern(sites);
  }

  private idOf(site: Site): SiteId {
    const key = JSON.stringify(site);
    if (!this.siteIds.has(key)) this.siteIds.set(key, this.sites.push(site) - 1);
    return this.siteIds.get(key)!;
  }
}

export function snapshotOf(document: ScannerDocument, facts: Omit<SnapshotFacts, 'memory' | 'mappings'>): ReadCapture {
  const { pid, program, pausedMicroseconds, usableSizesOf, memory, mappings } = document;
  const builder = new SnapshotBuilder(document.stacks);
  const holders = document.holders.map((holder) =>
    builder.addHolder({ ...withSourceName(holder), alsoHeldBy: holder.alsoHeldBy.map(withSourceName) }),
  );
  if (memory.unreachableBlocks > 0)
    builder.addGroup(builder.step(NO_STACK, UNREACHABLE_LABEL), memory.unreachableBytes, memory.unreachableBlocks);
  return {
    kind: 'heap',
    source: `process ${pid}`,
    pid,
    program,
    bytes: memory.liveBytes,
    blocks: memory.liveBlocks,
    losses: [
      lossOf('skipped-pages', { count: document.skippedPages }),
      lossOf('sleeping-threads', { count: document.sleepingThreads }),
      lossOf('running-threads', { count: document.runningThreads }),
    ].filter(({ count }) => count > 0),
    notes: [],
    details: {
      trigger: 'outside',
      pausedMicroseconds,
      ...(usableSizesOf !== null && { usableSizesOf }),
      snapshot: { memory, mappings, ...facts },
    },
    // Two snapshots that find the same are still two captures.
    digest: randomUUID(),
    sites: builder.sites,
    tree: builder.tree.build(),
    errors: [],
    groups: builder.groups,
    holders,
  };
}
