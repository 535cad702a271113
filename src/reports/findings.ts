import type { FoldedCapture } from '../analysis/stacks/folded-capture.js';
import type { CaptureHead } from '../model/report.js';

export interface FindingsHead extends CaptureHead {
  /** The process's log, where this is its scan with the log's errors, warnings and notes added. */
  log?: CaptureHead;
}

/** What gets one verdict: a capture, or a process's log together with its last scan. */
export interface Findings {
  head: FindingsHead;
  /** Holds the leaks. */
  capture: FoldedCapture;
  log?: FoldedCapture;
  /** Two or more heap snapshots, oldest first. `capture` is the last. */
  series?: FoldedCapture[];
}

function joined(log: FoldedCapture, scan: FoldedCapture): Findings {
  const [first, second] = [log.head, scan.head];
  const head = {
    ...second,
    log: first,
    errors: first.errors,
    partial: first.partial || second.partial,
    warnings: [...new Set([...first.warnings, ...second.warnings])],
    losses: [...first.losses, ...second.losses],
    notes: [...first.notes, ...second.notes],
    details: { ...first.details, ...second.details },
  };
  return { head, capture: scan, log };
}

const keyOf = ({ head }: FoldedCapture) => head.details.scanKey;

/** Only a scan at exit can overrule a leak list: after an earlier one, the process may have leaked more. */
const canJoin = ({ head }: FoldedCapture) => head.kind === 'log' && (head.blocks === 0 || head.details.scannedAtExit);

export function findingsIn(captures: FoldedCapture[]): Findings[] {
  const logs = new Map(captures.filter(canJoin).map((log) => [keyOf(log), log]));
  const logOfScan = new Map<FoldedCapture, FoldedCapture>();
  for (const scan of captures.toReversed()) {
    const log = scan.head.kind === 'unreachable' && keyOf(scan) && logs.get(keyOf(scan));
    if (!log) continue;
    logOfScan.set(scan, log);
    logs.delete(keyOf(scan));
  }
  const taken = new Set(logOfScan.values());
  return captures
    .filter((capture) => !taken.has(capture))
    .map((capture) => {
      const log = logOfScan.get(capture);
      return log ? joined(log, capture) : { head: capture.head, capture };
    });
}

/** The snapshots of one `--every` are one entry, in the place of the last. */
export function withSeriesJoined(all: Findings[]): Findings[] {
  const seriesIdOf = ({ head }: Findings) => head.details.snapshot?.series?.id;
  const byId = new Map<string | undefined, FoldedCapture[]>();
  for (const one of all.toSorted((a, b) => a.head.id - b.head.id)) {
    const id = seriesIdOf(one);
    if (id !== undefined && !byId.get(id)?.push(one.capture)) byId.set(id, [one.capture]);
  }
  return all.flatMap((one) => {
    const series = byId.get(seriesIdOf(one)) ?? [];
    if (series.length < 2) return one;
    return one.capture === series.at(-1) ? { ...one, series } : [];
  });
}

export const capturesOf = ({ capture, log }: Findings) => (log ? [log, capture] : [capture]);
