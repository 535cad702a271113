// Makes a capture of what the scanner prints: a scan for leaks, or a heap snapshot.
import { randomUUID } from 'node:crypto';
import { getOrAdd } from '../../base/collections.js';
import type { BlockGroup, ReadCapture } from '../../model/capture.js';
import { holderLabel, rowsUnder, UNREACHABLE_LABEL, type HeldRow, type Holder } from '../../model/heap.js';
import { lossOf } from '../../model/loss.js';
import { UNKNOWN_SITE, type Site, type SiteId, type StackId } from '../../model/stack.js';
import { CallTreeBuilder } from '../call-tree-builder.js';
import {
  parseDocument,
  type FrameIndexes,
  type HeapDocument,
  type LeakDocument,
  type ScannerDocument,
} from './scanner-document.js';

/** The part of a capture that depends on the command. */
type Findings = Pick<ReadCapture, 'bytes' | 'blocks' | 'groups' | 'losses' | 'details' | 'holders'>;

/** Throws a SyntaxError unless the output is a whole document. */
export async function readScannerOutput(output: AsyncIterable<Buffer>): Promise<ReadCapture> {
  const document = await parseDocument(output);
  const { pid, program, pausedMicroseconds, usableSizesOf } = document;
  const stacks = new Stacks(document.frames);
  const findings = document.command === 'heap' ? snapshotOf(document, stacks) : leaksOf(document, stacks);
  return {
    ...findings,
    kind: document.command,
    source: `process ${pid}`,
    pid,
    program,
    losses: [
      lossOf('skipped-pages', { count: document.skippedPages }),
      lossOf('sleeping-threads', { count: document.sleepingThreads }),
      lossOf('running-threads', { count: document.runningThreads }),
      ...findings.losses,
    ].filter(({ count }) => count > 0),
    notes: [],
    details: {
      trigger: 'outside',
      pausedMicroseconds,
      ...(usableSizesOf !== null && { usableSizesOf }),
      ...findings.details,
    },
    // Two scans that find the same are still two captures.
    digest: randomUUID(),
    sites: stacks.sites,
    tree: stacks.tree.build(),
    errors: [],
  } as ReadCapture;
}

class Stacks {
  readonly sites: Site[] = [];
  readonly tree = new CallTreeBuilder();
  private readonly siteIds = new Map<string, SiteId>();
  private readonly frameSites: SiteId[];

  constructor(frames: ScannerDocument['frames']) {
    this.frameSites = frames.map((frame) => this.idOf({ ...frame, pcBase: frame.library ? 'log' : 'absolute' }));
  }

  ofFrames(indexes: FrameIndexes): StackId {
    return this.tree.intern(indexes.map((index) => this.frameSites[index]!));
  }

  /** The path from a holder to its blocks, outermost first. */
  ofPath(labels: string[]): StackId {
    return this.tree.intern(labels.map((label) => this.idOf({ function: label })).reverse());
  }

  private idOf(known: Partial<Site>): SiteId {
    return getOrAdd(this.siteIds, JSON.stringify(known), () => this.sites.push({ ...UNKNOWN_SITE, ...known }) - 1);
  }
}

function leaksOf({ bytes, blocks, heapBytes, heapBlocks, leaks }: LeakDocument, stacks: Stacks): Findings {
  const groups = leaks.map(({ samples, ...leak }) => ({
    ...leak,
    stack: stacks.ofFrames(leak.stack),
    ...(samples && { contents: samples[0], preview: samples.map(previewOf).find(Boolean) }),
  }));
  const listed = groups.reduce((sum, group) => sum + group.blocks + group.referencedBlocks!, 0);
  const losses = [lossOf('short-list', { count: blocks - listed, stated: { count: blocks } })];
  const details = { heapBytes, heapBlocks };
  return { bytes, blocks, groups, losses, details };
}

const WORD_BYTES = 8;
/** Text after a block's first word is more often chance, so it must be longer. */
const MIN_CHARACTERS = { atStart: 4, later: 8 };
const TEXT = /^(?:[\t\n\r]|[^\p{C}\ufffd])+$/u;

/** An aligned address of four or six bytes can spell letters. */
function isPointer(bytes: Buffer, length: number): boolean {
  if ((length !== 4 && length !== 6) || bytes[0]! % WORD_BYTES !== 0) return false;
  return bytes.subarray(length, WORD_BYTES).every((byte) => byte === 0);
}

/** The first string that begins at a word of these bytes, which are given in hex. */
export function previewOf(contents: string): string | undefined {
  const contentBytes = Buffer.from(contents, 'hex');
  for (let at = 0; at < contentBytes.length; at += WORD_BYTES) {
    const bytes = contentBytes.subarray(at);
    const end = bytes.indexOf(0);
    // Where the bytes end before the string does, they can end within a character.
    const text = end < 0 ? bytes.toString().replace(/\ufffd$/, '') : bytes.toString('utf8', 0, end);
    if (text.length < (at === 0 ? MIN_CHARACTERS.atStart : MIN_CHARACTERS.later)) continue;
    if (TEXT.test(text) && !isPointer(bytes, end)) return text;
  }
  return undefined;
}

/** The compiler tags every global whose type has a `std::string` in it: `cache[abi:cxx11]`. */
const withSourceName = <Named extends { name: string }>(named: Named) => ({
  ...named,
  name: named.name.replaceAll('[abi:cxx11]', ''),
});

function snapshotOf(document: HeapDocument, stacks: Stacks): Findings {
  const { memory, mappings, takenAtMs, lacksContents } = document;
  const withStacks = (row: HeldRow<FrameIndexes>): HeldRow => ({
    ...row,
    allocations: row.allocations.map((allocation) => ({ ...allocation, stack: stacks.ofFrames(allocation.stack) })),
    children: row.children.map(withStacks),
  });
  const holders = document.holders.map((holder): Holder => ({
    ...withSourceName(holder),
    alsoHeldBy: holder.alsoHeldBy.map(withSourceName),
    children: holder.children.map(withStacks),
  }));

  const groups: BlockGroup[] = [];
  // A row has no list of its sizes, so the group has their mean.
  const addGroup = (path: string[], bytes: number, blocks: number) => {
    if (blocks > 0) groups.push({ stack: stacks.ofPath(path), size: Math.round(bytes / blocks), bytes, blocks });
  };
  for (const holder of holders) {
    const path = [holderLabel(holder)];
    // The sum of the small holders may come without rows.
    if (holder.children.length === 0) addGroup(path, holder.bytes, holder.blocks);
    for (const { row, labels } of rowsUnder(holder, path)) addGroup(labels, row.ownBytes, row.ownBlocks);
  }
  addGroup([UNREACHABLE_LABEL], memory.unreachableBytes, memory.unreachableBlocks);
  const details = { snapshot: { memory, mappings, takenAtMs, ...(lacksContents && { lacksContents }) } };
  return { bytes: memory.liveBytes, blocks: memory.liveBlocks, groups, holders, losses: [], details };
}
