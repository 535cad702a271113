// What becomes of the scanner's output.
import { randomUUID } from 'node:crypto';
import { foldLeaks, groupsOfLargest } from '../../analysis/stacks/fold.js';
import { FoldedCapture } from '../../analysis/stacks/folded-capture.js';
import { UserError } from '../../base/user-error.js';
import { nativeLogFormat } from '../../formats/index.js';
import type { RunningScan } from '../../host/scanner.js';
import type { Capture, ReadCapture } from '../../model/capture.js';
import { lossOf, type Loss } from '../../model/loss.js';
import { jsonFormat } from '../../reports/exports/json.js';
import { wantsColor } from '../../reports/terminal.js';
import { paragraph } from '../../reports/text/layout.js';
import { textFormat } from '../../reports/text/report.js';
import { notLeakingAdvice } from '../../reports/wording/advice.js';
import { worded } from '../../reports/wording/losses.js';
import { demangleCapture } from '../../symbols/demangle.js';
import { writeStream } from './output.js';
import { withStore, type OperationOptions } from './with-store.js';

interface ScanSettings extends OperationOptions {
  source: string;
  limit: number;
}

export interface StoredScan {
  stored: FoldedCapture;
  /** With the leaks beyond the limit too. Without them, a leak that rises into the list would seem new. */
  whole: FoldedCapture;
}

async function readScan({ output, failure }: RunningScan, source: string): Promise<Capture> {
  const captures: ReadCapture[] = [];
  const losses: Loss[] = [];
  const unexpected = () => {
    throw new Error('A scan has no traces and no other files.');
  };
  await nativeLogFormat.read(
    { name: source, head: '', chunks: output },
    {
      capture: (capture) => captures.push(capture),
      note: () => undefined,
      loss: (loss) => losses.push(loss),
      trace: unexpected,
      alsoRead: unexpected,
    },
  );
  const error = await failure;
  if (error) throw error;
  const [capture] = captures;
  if (captures.length !== 1 || capture?.details.heapBlocks === undefined)
    throw new UserError(`The scanner gave no result for ${source}, so nothing is known about leaks. Scan again.`);
  return worded({ ...capture, losses: [...capture.losses, ...losses] });
}

function limited(capture: Capture, leakCount: number, limit: number): Capture {
  if (leakCount <= limit) return capture;
  const loss = lossOf('limited-list', { count: leakCount - limit, found: { count: leakCount } });
  return worded({ ...capture, groups: groupsOfLargest(capture.groups, limit), losses: [...capture.losses, loss] });
}

export async function storeScan(scan: RunningScan, settings: ScanSettings): Promise<StoredScan> {
  const capture = await readScan(scan, settings.source);
  // Two scans that find the same are still two captures.
  capture.digest = randomUUID();
  return withStore(settings, async (store) => {
    const kept = limited(capture, foldLeaks(capture.groups).length, settings.limit);
    const { id } = await store.transaction(() => store.addCapture(kept));
    let { sites } = capture;
    if (sites.length > 0) {
      const { nameQuietly } = await import('./name-captures.js');
      await nameQuietly(store, [id], (_, named) => (sites = named));
    }
    const whole = new FoldedCapture(demangleCapture({ ...capture, id, sites }));
    return { whole, stored: kept === capture ? whole : new FoldedCapture({ ...kept, id, sites }) };
  });
}

/** Prints every leak that was kept. */
export function printScan(scan: FoldedCapture, json = false): Promise<void> {
  const options = { top: scan.leaks.length, color: wantsColor(process.stdout, process.env) };
  return writeStream(process.stdout, (json ? jsonFormat : textFormat).render([scan], options));
}

export function printNotLeakingAdvice(pid: number): Promise<void> {
  return writeStream(process.stdout, [`\n${paragraph(notLeakingAdvice(pid), 'Next: ').join('\n')}\n`]);
}
