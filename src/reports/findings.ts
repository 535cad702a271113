import type { FoldedCapture } from '../analysis/stacks/folded-capture.js';
import { isIncompleteDump, isOneRecording, isStillAllocated, verdictOn } from '../analysis/verdict.js';
import { groupBy } from '../base/collections.js';
import { detailsOf, profileOf } from '../model/capture.js';
import type { ProcessReport } from '../model/process.js';
import type { CaptureHead } from '../model/report.js';
import type { DumpSeries } from './wording/profiles.js';

export type FindingsHead = CaptureHead & {
  process?: ProcessReport;
  /** The process's log, where this is its scan with the log's errors, warnings and notes added. */
  log?: CaptureHead;
  /** Two or more dumps of a profile, of which this is the last. */
  dumps?: DumpSeries;
};

/** What gets one verdict: a capture, or a process's log together with its last scan. */
export interface Findings {
  head: FindingsHead;
  /** Holds the leaks. */
  capture: FoldedCapture;
  log?: FoldedCapture;
  /** Two or more heap snapshots, oldest first. `capture` is the last. */
  series?: FoldedCapture[];
}

function withLog(scan: CaptureHead, log: CaptureHead): FindingsHead {
  return {
    ...scan,
    log,
    errors: log.errors,
    partial: log.partial || scan.partial,
    warnings: [...new Set([...log.warnings, ...scan.warnings])],
    losses: [...log.losses, ...scan.losses],
    notes: [...log.notes, ...scan.notes],
  };
}

/** Only a scan at exit can overrule a leak list: after an earlier one, the process may have leaked more. */
const canJoin = ({ head }: FoldedCapture) => head.kind === 'log' && (head.blocks === 0 || isStillAllocated(head));

export function findingsIn(captures: FoldedCapture[], verdict = verdictOn(captures)): Findings[] {
  const logOfScan = new Map(captures.filter(canJoin).map((log) => [verdict.decidingScanOf(log.head), log]));
  logOfScan.delete(undefined);
  const taken = new Set(logOfScan.values());
  return captures
    .filter((capture) => !taken.has(capture))
    .map((capture) => {
      const log = logOfScan.get(capture.head.id);
      const head = {
        ...(log ? withLog(capture.head, log.head) : capture.head),
        process: verdict.processOf(capture.head),
      };
      return { head, capture, log };
    });
}

/** A dump that lacks some samples or stacks stands apart, with its warning. */
function seriesIdOf({ head }: Findings): string | undefined {
  const profile = profileOf(head);
  if (!profile) return detailsOf(head, 'heap')?.snapshot.series?.id;
  return isIncompleteDump(head) ? undefined : `${head.processId} ${profile.measure} ${profile.heap ?? ''}`;
}

const timeOf = ({ head }: Findings) => profileOf(head)?.timestampNs ?? 0;

/** The snapshots of one `--every`, or the dumps of one recording, are one entry, in the place of the last. */
export function withSeriesJoined(all: Findings[]): Findings[] {
  const byId = groupBy(
    all.toSorted((a, b) => timeOf(a) - timeOf(b) || a.head.id - b.head.id),
    seriesIdOf,
  );
  byId.delete(undefined);
  const recordings = new Set([...byId.values()].filter((series) => isOneRecording(series.map(({ head }) => head))));
  return all.flatMap((one) => {
    const series = byId.get(seriesIdOf(one)) ?? [];
    if (series.length < 2) return one;
    if (one.head.kind === 'heap')
      return one === series.at(-1) ? { ...one, series: series.map(({ capture }) => capture) } : [];
    if (!recordings.has(series)) return one;
    if (one !== series.at(-1)) return [];
    return { ...one, head: { ...one.head, dumps: series.map(({ head: { id, bytes } }) => ({ id, bytes })) } };
  });
}

export const capturesOf = ({ capture, log }: Findings) => (log ? [log, capture] : [capture]);
