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

export const capturesOf = ({ capture, log }: Findings) => (log ? [log, capture] : [capture]);
