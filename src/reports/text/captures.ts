import type { CaptureListing } from '../../model/capture.js';
import { hasLoss } from '../../model/loss.js';
import { plural } from '../units.js';
import { amountOf, processName, stateOf } from '../wording/verdict.js';
import { table } from './table.js';

/** `2 memory errors, 684 B leaked in 3 blocks` */
export function findingsOf(capture: CaptureListing): string {
  const { kind, blocks, errorCount, partial, details } = capture;
  if (details.failed) return 'the scan failed';
  const parts = [];
  if (details.events !== undefined) parts.push(plural(details.events, 'event'));
  if (errorCount > 0) parts.push(plural(errorCount, 'memory error'));
  if (blocks > 0) parts.push(amountOf(capture));
  else if (errorCount === 0) parts.push(kind === 'log' ? 'no findings' : `nothing ${stateOf(capture)}`);
  if (hasLoss(capture, 'no-exit-checks', 'probably-launcher')) parts.push('no checks at exit');
  if (hasLoss(capture, 'shim-not-loaded', 'own-malloc')) parts.push('not checked');
  return parts.join(', ') + (partial ? ' (partial)' : '');
}

export function capturesText({ captures }: { captures: CaptureListing[] }): string {
  if (captures.length === 0) return 'No captures. `mdtool ingest FILE` stores some.\n';
  const rows = captures.map((capture) => [
    String(capture.id),
    capture.kind,
    processName(capture) || '-',
    findingsOf(capture),
    capture.source,
  ]);
  const titles = ['Kind', 'Process', 'Findings', 'Source'].map((title) => ({ title }));
  return `${table([{ title: 'Id', align: 'right' }, ...titles], rows)}\n`;
}

export function removedText({ removed }: { removed: CaptureListing[] }): string {
  return `Removed ${plural(removed.length, 'capture')}.\n`;
}
