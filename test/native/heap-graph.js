// Random heaps for test/native/programs/heap_graph.c, and what a scan must find in them.

const SITES = 4;
const MAX_EDGES = 4;

/** Gives a function for whole numbers below its argument. */
function seeded(seed) {
  let state = seed;
  return (limit) => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return Math.floor((state / 2 ** 32) * limit);
  };
}

/** Each block has a size of its own. Without `interior`, every pointer is to the start of a live block. */
export function randomGraph(seed, { interior = true } = {}) {
  const below = seeded(Math.imul(seed, 0x9e3779b1));
  const count = 20 + below(300);
  const blocks = Array.from({ length: count }, (_, id) => ({
    id,
    size: 32 + id + count * (below(60) === 0 ? 1000 + below(1000) : below(3)),
    site: below(SITES),
    freed: below(12) === 0,
    edges: [],
  }));
  const pointerTo = (to) => ({ to, offset: interior ? [0, 0, below(to.size), to.size - 1, to.size][below(5)] : 0 });
  // Near targets make small cycles, and far ones join them.
  const targetFor = ({ id }) => blocks[below(5) === 0 ? below(count) : (id + count - 3 + below(7)) % count];
  const edgeLimit = 2 + below(MAX_EDGES);
  for (const block of blocks) block.edges = Array.from({ length: below(edgeLimit) }, () => pointerTo(targetFor(block)));
  const roots = Array.from({ length: below(6) }, () => pointerTo(blocks[below(count)]));
  const lines = [
    ...blocks.map(({ size, site }) => `block ${size} ${site}`),
    ...blocks.flatMap(({ id, edges }) => edges.map(({ to, offset }, slot) => `edge ${id} ${slot} ${to.id} ${offset}`)),
    ...roots.map(({ to, offset }) => `root ${to.id} ${offset}`),
    ...blocks.filter(({ freed }) => freed).map(({ id }) => `free ${id}`),
  ];
  return { blocks, roots, input: `${lines.join('\n')}\n` };
}

const targetsOf = (pointers) => pointers.filter(({ to, offset }) => !to.freed && offset < to.size).map(({ to }) => to);
const bytesOf = (blocks) => blocks.reduce((sum, { size }) => sum + size, 0);

function closure(starts) {
  const seen = new Set(starts);
  for (const block of seen) for (const target of targetsOf(block.edges)) seen.add(target);
  return seen;
}

function lostBlocks({ blocks, roots }) {
  const reachable = closure(targetsOf(roots));
  return blocks.filter((block) => !block.freed && !reachable.has(block));
}

export function expectedTotals(graph) {
  const lost = lostBlocks(graph);
  return { blocks: lost.length, bytes: bytesOf(lost) };
}

/** Straight from the definitions, with none of the detector's algorithms. `addresses` are bigints, by block. */
export function expectedLeaks(graph, addresses, { bySite }) {
  const lost = lostBlocks(graph).sort((a, b) => Number(addresses[a.id] - addresses[b.id]));
  const reach = new Map(lost.map((block) => [block, closure([block])]));
  const heads = lost.filter((block) => {
    const sources = lost.filter((other) => reach.get(other).has(block));
    return sources[0] === block && sources.every((source) => reach.get(block).has(source));
  });
  const keyOf = (head) => (bySite ? head.site : head.id);
  return [...new Set(heads.map(keyOf))].map((key) => {
    const similar = heads.filter((head) => keyOf(head) === key);
    const reached = closure(similar);
    const referenced = lost.filter((block) => reached.has(block) && !similar.includes(block));
    return {
      address: `0x${addresses[similar[0].id].toString(16)}`,
      blocks: similar.length,
      bytes: bytesOf(similar),
      referencedBlocks: referenced.length,
      referencedBytes: bytesOf(referenced),
    };
  });
}

/** For each root, the blocks that it reaches, and those of them that no other root does. */
export function expectedHoldings({ roots }) {
  const reached = roots.map((root) => closure(targetsOf([root])));
  const amountOf = (blocks) => ({ bytes: bytesOf(blocks), blocks: blocks.length });
  const isOnlyOnce = (block) => reached.filter((blocks) => blocks.has(block)).length === 1;
  return {
    total: amountOf([...closure(targetsOf(roots))]),
    roots: reached.map((blocks) => ({ all: amountOf([...blocks]), alone: amountOf([...blocks].filter(isOnlyOnce)) })),
  };
}
