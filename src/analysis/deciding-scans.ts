import type { CaptureSummary } from '../model/capture.js';

type Origin = Pick<CaptureSummary, 'kind' | 'source' | 'pid' | 'program' | 'details'>;

interface Process<Capture> {
  log?: Capture;
  scans: Capture[];
}

/** Pids come round again, and `exec` keeps one, so a pid alone does not make one process. */
function continues({ log, scans }: Process<Origin>, next: Origin): boolean {
  const last = scans.at(-1);
  if (next.kind === 'log') return !log && (last?.details.trigger !== 'exit' || isLinked(next, last));
  if (!last) return true;
  const isRenamed = last.program !== null && next.program !== null && last.program !== next.program;
  return last.details.trigger !== 'exit' && !isRenamed;
}

const isLinked = (log: Origin, scan: Origin) => log.details.scanKey === scan.details.scanKey;

/** Maps each log and each earlier scan to the last scan of its process, which alone says what leaked. */
export function decidingScans<Capture extends Origin>(captures: Capture[]): Map<Capture, Capture> {
  const processes: Process<Capture>[] = [];
  const latest = new Map<string, Process<Capture>>();
  for (const capture of captures) {
    if (capture.pid === null || (capture.kind !== 'log' && capture.kind !== 'unreachable')) continue;
    const key = `${capture.pid} ${capture.source}`;
    let process = latest.get(key);
    if (!process || !continues(process, capture)) {
      latest.set(key, (process = { scans: [] }));
      processes.push(process);
    }
    if (capture.kind === 'log') process.log = capture;
    else process.scans.push(capture);
  }
  const deciding = new Map<Capture, Capture>();
  for (const { log, scans } of processes) {
    const last = scans.pop();
    if (!last) continue;
    for (const earlier of scans) deciding.set(earlier, last);
    if (log && (!log.details.scannedAtExit || isLinked(log, last))) deciding.set(log, last);
  }
  return deciding;
}
