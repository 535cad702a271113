// The shim replaces no dump, so the names of its files tell the order in which they were taken:
// heap.930.txt.old1, heap.930.txt.old2, heap.930.txt, heap.930.exit.txt
const MOVED_ASIDE = /^(.*?)(?:\.old(\d+))?(?:\.gz)?$/s;
const HEAP_DUMP = /^(.*\.\d+)(\.exit)?\.txt$/s;
const TRACE_AT_EXIT = /^(.*)\.\d+$/s;

interface Position {
  /** Equal for the files that one process wrote in turn. */
  series: string;
  isAtExit: boolean;
  /** The N of `.oldN`. */
  number: number;
}

const NEWEST = Number.MAX_SAFE_INTEGER;

function positionOf(file: string): Position {
  const [, name = file, old] = MOVED_ASIDE.exec(file) ?? [];
  const [, stem, exit] = HEAP_DUMP.exec(name) ?? [];
  const series = stem === undefined ? name : `${stem}.txt`;
  return { series, isAtExit: exit !== undefined, number: old === undefined ? NEWEST : Number(old) };
}

/** `PREFIX.PID` for any heap dump of that process, and null for a file of another name. */
export function dumpStemOf(file: string): string | null {
  return HEAP_DUMP.exec(positionOf(file).series)?.[1] ?? null;
}

/**
 * Puts the dumps of each process, and the traces of each name, in the order in which they were taken. They only swap
 * places among themselves, so every other item stays where it is.
 */
export function inOrderTaken<Item>(items: readonly Item[], fileOf: (item: Item) => string): Item[] {
  const entries = items.map((item, place) => ({ item, place, ...positionOf(fileOf(item)) }));
  const movedAside = new Set(entries.filter(({ number }) => number !== NEWEST).map(({ series }) => series));
  const allSeries = new Map<string, typeof entries>();
  for (const entry of entries) {
    // Anyone numbers files, so `FILE.930` counts as a trace at exit only beside a `FILE.oldN`.
    const trace = TRACE_AT_EXIT.exec(entry.series)?.[1];
    if (trace !== undefined && movedAside.has(trace)) Object.assign(entry, { series: trace, isAtExit: true });
    const members = allSeries.get(entry.series);
    if (members) members.push(entry);
    else allSeries.set(entry.series, [entry]);
  }
  const ordered = [...items];
  for (const members of allSeries.values()) {
    const taken = members.toSorted((a, b) => Number(a.isAtExit) - Number(b.isAtExit) || a.number - b.number);
    for (const [index, { place }] of members.entries()) ordered[place] = taken[index]!.item;
  }
  return ordered;
}
