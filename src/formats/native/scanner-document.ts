// The JSON document that the scanner prints, for either of its commands.
import { pipeline } from 'node:stream/promises';
import split from 'split2';
import type { BlockGroup } from '../../model/capture.js';
import type { Holder, SnapshotFacts } from '../../model/heap.js';
import type { Site } from '../../model/stack.js';

const MARKER = '{"format":"mdtool-scan","version":1,';

/** Indexes into the document's `frames`, innermost first. */
export type FrameIndexes = number[];

interface Head {
  pid: number;
  program: string;
  pausedMicroseconds: number;
  /** The allocator. Null under the shim, which knows the sizes that were asked for. */
  usableSizesOf: string | null;
  skippedPages: number;
  sleepingThreads: number;
  runningThreads: number;
  /** A frame in no module has only its `pc`, which is then absolute. */
  frames: (Pick<Site, 'pc'> & Partial<Pick<Site, 'library' | 'buildId' | 'function' | 'functionOffset'>>)[];
}

export interface LeakDocument extends Head {
  command: 'unreachable';
  bytes: number;
  blocks: number;
  heapBytes: number;
  heapBlocks: number;
  /** With `--contents`, `samples` has the first bytes of the listed block and of a few others, in hex. */
  leaks: (Omit<BlockGroup, 'stack'> & { stack: FrameIndexes; samples?: string[] })[];
}

export interface HeapDocument extends Head, Omit<SnapshotFacts, 'series'> {
  command: 'heap';
  holders: Holder<FrameIndexes>[];
}

export type ScannerDocument = LeakDocument | HeapDocument;

// The whole can be longer than V8's longest string, so each item of a long list has a line that begins with a tab:
// {"format":"mdtool-scan","version":1,…,"leaks":[
// 	{"stack":[0,1],"size":24,…},
// 	{"stack":[],"size":40,…}
// ],"frames":[
export async function parseDocument(output: AsyncIterable<Buffer>): Promise<ScannerDocument> {
  const lists: Record<string, unknown[]> = {};
  let outline = '';
  let items: unknown[] = [];
  const take = (line: string) => {
    if (line.startsWith('\t')) items.push(JSON.parse(line.endsWith(',') ? line.slice(0, -1) : line));
    else outline += line;
    if (line.endsWith('":[')) lists[line.slice(line.lastIndexOf('"', line.length - 4) + 1, -3)] = items = [];
  };
  await pipeline(output, split(take).resume());
  if (!outline.startsWith(MARKER)) throw new SyntaxError(`It does not begin with ${MARKER}`);
  return { ...(JSON.parse(outline) as ScannerDocument), ...lists };
}
