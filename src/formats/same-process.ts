// Tells which logs and scans are of one process, where the input does not state it, as a device's log does not.
import { detailsOf, type CaptureFacts, type Kinded } from '../model/capture.js';

type Origin = Kinded & Pick<CaptureFacts, 'source' | 'pid' | 'program'>;

/** The pid alone cannot tell: pids are reused, and `exec` keeps the pid. */
function continues(process: Origin[], next: Origin): boolean {
  const scan = process.findLast(({ kind }) => kind === 'unreachable');
  const { trigger, scanKey } = (scan && detailsOf(scan, 'unreachable')) ?? {};
  const hasEnded = trigger === 'exit';
  if (next.kind === 'log')
    return process.every(({ kind }) => kind !== 'log') && (!hasEnded || next.details.scanKey === scanKey);
  const isRenamed = scan && scan.program !== null && next.program !== null && scan.program !== next.program;
  return !hasEnded && !isRenamed;
}

/** The captures of each process. Give them in the order in which they begin. */
export function groupedByProcess<Capture extends Origin>(captures: Capture[]): Capture[][] {
  const processes: Capture[][] = [];
  const latest = new Map<string, Capture[]>();
  for (const capture of captures) {
    const canJoin = capture.pid !== null && (capture.kind === 'log' || capture.kind === 'unreachable');
    const key = `${capture.pid ?? ''} ${capture.source}`;
    let process = canJoin ? latest.get(key) : undefined;
    if (!process || !continues(process, capture)) processes.push((process = []));
    if (canJoin) latest.set(key, process);
    process.push(capture);
  }
  return processes;
}
