import type { CaptureId, CaptureSummary } from '../model/capture.js';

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
export function decidingScans<Capture extends Origin>(
  captures: Capture[],
  sourceOf = ({ source }: Capture) => source,
): Map<Capture, Capture> {
  const processes: Process<Capture>[] = [];
  const latest = new Map<string, Process<Capture>>();
  for (const capture of captures) {
    if (capture.pid === null || (capture.kind !== 'log' && capture.kind !== 'unreachable')) continue;
    const key = `${capture.pid} ${sourceOf(capture)}`;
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

/**
 * A stored capture keeps the id and the source of the first input that held it, so order comes from `sequences`.
 * Captures that are in none go by their ids.
 */
export function decidingScansByInput<Capture extends Origin & { id: CaptureId }>(
  captures: Capture[],
  sequences: CaptureId[][],
): Map<Capture, Capture> {
  const byId = new Map(captures.map((capture) => [capture.id, capture]));
  const listed = new Set(sequences.flat());
  const deciding = decidingScans(captures.filter(({ id }) => !listed.has(id)).sort((a, b) => a.id - b.id));
  for (const ids of sequences) {
    const inOrder = ids.flatMap((id) => byId.get(id) ?? []);
    for (const [earlier, last] of decidingScans(inOrder, () => '')) {
      // Inputs that give two scans in opposite orders must not let each excuse the other.
      let final: Capture | undefined = last;
      while (final && final !== earlier) final = deciding.get(final);
      if (final) deciding.delete(last);
      else deciding.set(earlier, last);
    }
  }
  return deciding;
}
