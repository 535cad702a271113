// Turns a trace's dumps into captures.
import { createHash } from 'node:crypto';
import type { BlockGroup, ProfileFacts, ReadCapture } from '../../model/capture.js';
import type { ReadProcess } from '../../model/process.js';
import { NO_STACK, type CallTree, type Site, type SiteId, type StackId } from '../../model/stack.js';
import { numberOf } from '../protobuf.js';
import type { RecordedDump, Row } from './recording.js';

/** What the trace says besides the dump. */
export interface Origin {
  process: ReadProcess;
  buildFingerprint?: string;
  /** The configured one. Android 10 has it nowhere else. */
  intervalBytes?: number;
}

/** The stacks of all dumps, from which each capture takes its own. */
export class SharedStacks {
  /** The number that a node or a site has in the capture that is being made. Between captures, all are 0. */
  private readonly ownNodes: Int32Array;
  private readonly ownSites: Int32Array;

  constructor(
    private readonly sites: Site[],
    private readonly tree: CallTree,
  ) {
    this.ownNodes = new Int32Array(tree.parents.length);
    this.ownSites = new Int32Array(sites.length);
  }

  /** The part of the tree that the rows use, and for each row its stack there. */
  extract(rows: Row[]): { sites: Site[]; tree: CallTree; stacks: Int32Array } {
    const { ownNodes, ownSites, tree } = this;
    const nodes: StackId[] = [NO_STACK];
    const path: StackId[] = [];
    const stacks = new Int32Array(rows.length);
    rows.forEach(({ stack }, index) => {
      for (let node = stack; node !== NO_STACK && ownNodes[node] === 0; node = tree.parents[node]!) path.push(node);
      for (let node; (node = path.pop());) ownNodes[node] = nodes.push(node) - 1;
      stacks[index] = ownNodes[stack]!;
    });
    const used: SiteId[] = [];
    const own = { parents: new Int32Array(nodes.length), sites: new Int32Array(nodes.length) };
    for (let index = 1; index < nodes.length; index++) {
      const site = tree.sites[nodes[index]!]!;
      own.parents[index] = ownNodes[tree.parents[nodes[index]!]!]!;
      own.sites[index] = (ownSites[site] ||= used.push(site)) - 1;
    }
    for (const node of nodes) ownNodes[node] = 0;
    for (const site of used) ownSites[site] = 0;
    return { sites: used.map((site) => this.sites[site]!), tree: own, stacks };
  }
}

export function captureOf(dump: RecordedDump, origin: Origin, shared: SharedStacks): ReadCapture<'heapdump'> {
  const { header, measure, losses } = dump;
  const { process, buildFingerprint } = origin;
  const rows = dump.rows();
  const { sites, tree, stacks } = shared.extract(rows);
  // A dump of the peak does not say what was allocated.
  const tellsAllocated = measure !== 'peak';
  const figures = new Float64Array(2 * rows.length);
  let [totalBytes, totalBlocks] = [0, 0];
  const groups = rows.map(({ bytes, blocks, allocatedBytes, allocations }, index): BlockGroup => {
    const stack = stacks[index]!;
    figures[2 * index] = bytes;
    figures[2 * index + 1] = allocatedBytes;
    totalBytes += bytes;
    totalBlocks += blocks;
    return tellsAllocated
      ? { stack, size: null, bytes, blocks, allocatedBytes, allocations }
      : { stack, size: null, bytes, blocks };
  });
  const profile: ProfileFacts = {
    heap: header.heap || null,
    measure,
    samplingIntervalBytes: numberOf(header.interval) || (origin.intervalBytes ?? null),
    fromStartup: header.fromStartup,
    dump: dump.number,
    startTimestampNs: numberOf(header.start) || null,
    timestampNs: numberOf(header.timestamp),
    allocatedBytes: tellsAllocated ? dump.allocatedBytes : null,
    allocations: tellsAllocated ? dump.allocations : null,
  };
  // Without the embedded symbols, so that a trace and its symbolized copy hold the same captures.
  const places = sites.map((site) => [site.pc, site.library, site.buildId, site.function]);
  const hash = createHash('sha256').update(
    JSON.stringify(['profile', header.pid, profile, totalBlocks, losses, places]),
  );
  for (const numbers of [tree.parents, tree.sites, stacks, figures]) hash.update(numbers);
  return {
    kind: 'heapdump',
    process,
    source: process.source,
    pid: process.pid,
    program: process.program,
    bytes: totalBytes,
    blocks: totalBlocks,
    losses,
    notes: [],
    details: { ...(buildFingerprint && { buildFingerprint }), profile },
    digest: hash.digest('hex'),
    sites,
    tree,
    groups,
    errors: [],
  };
}
